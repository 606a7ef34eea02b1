//! Create Session (TS 29.274 7.2.1 and 7.2.2; TS 23.060 9.2.2.1A).

use s4gw_wire::{
    Imsi, Nsapi, TunnelEndpoint,
    gtpv2::{
        BearerCreated, BearerToCreate, Cause, CauseIe, ChangeReportingAction, CreateSessionRequest,
        CreateSessionResponse, Fteid, IeId, IeType, Indication, Interface, Message, NodeType,
    },
};
use tracing::debug;

use super::{
    Sgw, Timer, Token,
    context::{Anchor, BearerId, Pgw, SESSIONS_REFUSED, Session, SessionId, UeId},
    missing,
    relay::{Origin, end_to_end, relayed},
    restoration::Lost,
    tunnels::AccessFteids,
};
use crate::PeerKind;

/// The kind of node that has this Sender F-TEID.
pub(super) fn node_type(sender: Fteid) -> Result<NodeType, CauseIe> {
    match sender.interface {
        Interface::S4C_SGSN => Ok(NodeType::SGSN),
        Interface::S11_MME => Ok(NodeType::MME),
        _ => Err(Cause::MANDATORY_IE_INCORRECT.about(IeId { kind: IeType::FTEID, instance: 0 })),
    }
}

impl Sgw {
    pub(super) fn create_session(
        &mut self,
        origin: Origin,
        request: &CreateSessionRequest,
    ) -> Result<(), CauseIe> {
        let node_type = node_type(request.sender)?;
        let imsi = request.imsi.ok_or(missing(IeType::IMSI, 0))?;
        // Several bearers, or a P-GW's tunnel, mean a session that moves here from another gateway.
        let [bearer @ BearerToCreate { s5u_pgw: None, .. }] = request.bearers.as_slice() else {
            return Err(Cause::SERVICE_NOT_SUPPORTED.into());
        };
        let teid = origin.request.teid.0;
        if teid != 0 && self.ue(UeId(teid))?.imsi != imsi {
            return Err(Cause::CONTEXT_NOT_FOUND.into());
        }
        if self.draining || self.is_store_full {
            return Err(Cause::NO_RESOURCES_AVAILABLE.into());
        }
        let anchor = self.choose_anchor(request)?;

        let sgsn = request.sender.endpoint_for(self.config.gtpc_address);
        if teid == 0 {
            self.end_former_attachment(imsi, sgsn, bearer.ebi, &anchor);
        }
        let ue = self.ue_of(imsi, sgsn, node_type)?;
        self.resolve_collision(ue, bearer.ebi, teid != 0, &anchor);
        let established = self.add_session(ue, request, bearer, anchor).and_then(|id| {
            let opened = self.open_default_bearer(id, request, bearer);
            opened.inspect_err(|_| _ = self.take_session(id))
        });
        let (id, cause) = established.inspect_err(|_| self.tidy(ue))?;
        self.set_sgsn(ue, sgsn, node_type);
        debug!(%imsi, ebi = %bearer.ebi, apn = %request.apn, "creating a session");

        self.program(id.session);
        let direct_tunnel = request.indication.contains(Indication::DTF);
        let direct = bearer.s12_rnc.or(bearer.s1u_enodeb);
        if let Some(access) = self.offered_access(direct, bearer.s4u_sgsn, direct_tunnel) {
            self.set_access(id, access);
        } else {
            self.timers.start(Timer::Awaited(id.session), self.env.now + self.config.paging_guard);
        }
        match self.session(id.session)?.anchor {
            Anchor::Pgw(ref pgw) => self.ask_pgw(origin, id, pgw.control, request, bearer),
            Anchor::Breakout => self.break_out(origin, id, cause, request),
        }
    }

    fn choose_anchor(&mut self, request: &CreateSessionRequest) -> Result<Anchor, Cause> {
        if self.networks.of(&request.apn.network_identifier()).is_some() {
            return Ok(Anchor::Breakout);
        }
        let own = self.config.gtpc_address;
        let address = request.pgw.map(|pgw| pgw.endpoint_for(own).address);
        let address = address.filter(|&address| address != own && !address.is_unspecified());
        let address = address.ok_or(Cause::MISSING_OR_UNKNOWN_APN)?;
        if request.indication.contains(Indication::PT) {
            return Err(Cause::PROTOCOL_TYPE_NOT_SUPPORTED);
        }
        Ok(Anchor::Pgw(Pgw {
            control: TunnelEndpoint { address, teid: Default::default() },
            creation: None,
            reporting: ChangeReportingAction::STOP,
            rat_type: request.rat_type,
            uli: request.uli.unwrap_or_default(),
            serving_network: request.serving_network,
            time_zone: request.time_zone,
        }))
    }

    /// A phone that starts afresh at another SGSN has nothing left at the last. That one may not
    /// know, so the phone also gets another TEID.
    fn end_former_attachment(
        &mut self,
        imsi: Imsi,
        sgsn: TunnelEndpoint,
        ebi: Nsapi,
        new: &Anchor,
    ) {
        let Some(&id) = self.by_imsi.get(&imsi) else { return };
        if self.ue(id).is_ok_and(|ue| ue.sgsn.address != sgsn.address) {
            self.resolve_collision(id, ebi, false, new);
            let sessions = self.ue(id).map(|ue| ue.sessions.clone()).unwrap_or_default();
            sessions.into_iter().for_each(|session| self.tear_down(session, Lost::Sgsn));
            self.tidy(id);
        }
    }

    /// Deletes what already has the EPS Bearer ID of a new session (7.2.1).
    fn resolve_collision(&mut self, ue: UeId, ebi: Nsapi, is_addressed: bool, new: &Anchor) {
        let Some(id) = self.find(ue, ebi) else { return };
        if is_addressed && !self.is_default(id) {
            return self.remove_bearer(id);
        }
        let Some(old) = self.take_session(id.session) else { return };
        // A P-GW finds the collision too, but only if the new session goes to it.
        let address = old.pgw().map(|pgw| pgw.control.address);
        if !matches!(new, Anchor::Pgw(new) if Some(new.control.address) == address) {
            self.delete_at_pgw(id.session, old.ebi, old.pgw_control());
        } else if let Some(creation) = old.pgw().and_then(|pgw| pgw.creation)
            && let Some(Token::CreateSession { origin, .. }) = self.gtpc.cancel(creation)
        {
            // Sent again, the old request would replace the new one at the P-GW.
            self.reject(origin, Cause::REQUEST_REJECTED);
        }
        self.settle_paging(ue);
    }

    fn add_session(
        &mut self,
        ue: UeId,
        request: &CreateSessionRequest,
        bearer: &BearerToCreate,
        anchor: Anchor,
    ) -> Result<SessionId, CauseIe> {
        let session = Session {
            ue,
            ebi: bearer.ebi,
            apn: self.apns.share(request.apn.network_identifier()),
            address: None,
            ambr: request.ambr.unwrap_or_default(),
            anchor,
            bearers: Default::default(),
            lost: None,
            stored: Default::default(),
        };
        let pgw = session.pgw().map(|pgw| pgw.control.address);
        let Some(id) = self.sessions.insert_with(&mut self.env.rng, |_| session).map(SessionId)
        else {
            self.env.count(SESSIONS_REFUSED);
            return Err(Cause::NO_RESOURCES_AVAILABLE.into());
        };
        pgw.inspect(|&pgw| self.gtpc.hold(&mut self.env, pgw, PeerKind::Pgw));
        if let Some(ue) = self.ues.get_mut(ue.0) {
            ue.sessions.push(id);
        }
        Ok(id)
    }

    /// Takes TEIDs, and addresses for a breakout. Returns the cause with which that would accept.
    fn open_default_bearer(
        &mut self,
        id: SessionId,
        request: &CreateSessionRequest,
        bearer: &BearerToCreate,
    ) -> Result<(BearerId, Cause), CauseIe> {
        let session = self.sessions.get_mut(id.0).ok_or(Cause::CONTEXT_NOT_FOUND)?;
        let mut cause = Cause::REQUEST_ACCEPTED;
        if let Some(network) = self.networks.of(&session.apn) {
            let pdn_type;
            (pdn_type, cause) = network.negotiate(request)?;
            session.address = Some(network.lease(&mut self.env, id, pdn_type, request.paa)?);
        }
        let bearer =
            self.tunnels.open(&mut self.env, id, Some(bearer.ebi), bearer.qos, session.address)?;
        let uplink = bearer.uplink;
        session.bearers.push(bearer);
        Ok((BearerId { session: id, uplink }, cause))
    }

    /// Answers as the P-GW would have.
    fn break_out(
        &mut self,
        origin: Origin,
        id: BearerId,
        cause: Cause,
        request: &CreateSessionRequest,
    ) -> Result<(), CauseIe> {
        let session = self.sessions.get(id.session.0).ok_or(Cause::CONTEXT_NOT_FOUND)?;
        let options = self.networks.of(&session.apn).zip(request.pco.as_ref());
        let pco = options.and_then(|(network, options)| network.answer(options));
        let response = CreateSessionResponse {
            pgw: Some(self.control_fteid(Interface::S5C_PGW, id.session.0)),
            paa: session.address,
            apn_restriction: Some(0),
            ambr: request.ambr,
            pco,
            ..CreateSessionResponse::new(cause)
        };
        let bearer = BearerCreated {
            s5u_pgw: Some(self.user_fteid(Interface::S5U_PGW, id.uplink)),
            ..BearerCreated::new(session.ebi, Cause::REQUEST_ACCEPTED)
        };
        self.accept_session(origin, id, response, bearer)
    }

    fn ask_pgw(
        &mut self,
        origin: Origin,
        id: BearerId,
        pgw: TunnelEndpoint,
        request: &CreateSessionRequest,
        bearer: &BearerToCreate,
    ) -> Result<(), CauseIe> {
        let downlink = self.bearer_mut(id).and_then(|bearer| bearer.s5u_teid());
        let onward = CreateSessionRequest {
            sender: self.control_fteid(Interface::S5C_SGW, id.session.0),
            pgw: None,
            indication: self.onward_flags(self.session(id.session)?.ue, request.indication),
            bearers: vec![BearerToCreate {
                tft: bearer.tft.clone(),
                s5u_sgw: downlink.map(|teid| self.user_fteid(Interface::S5U_SGW, teid)),
                ..BearerToCreate::new(bearer.ebi, bearer.qos)
            }],
            bearers_to_remove: Vec::new(),
            other: end_to_end(&request.other),
            ..request.clone()
        };
        let token = Token::CreateSession { origin, bearer: id, ebi: bearer.ebi };
        let creation = self.gtpc.request(&mut self.env, pgw.address, pgw.teid, onward, token);
        if let Some(pgw) = self.session_mut(id.session)?.pgw_mut() {
            pgw.creation = creation;
        }
        Ok(())
    }

    /// Takes the P-GW's reply, if there is one.
    pub(super) fn finish_create_session(
        &mut self,
        origin: Origin,
        id: BearerId,
        ebi: Nsapi,
        reply: Option<Message>,
    ) {
        let rejection = match reply {
            Some(Message::CreateSessionResponse(response)) if response.cause.is_accepted() => {
                // Some P-GWs give their F-TEID as the sender's.
                let pgw = response.pgw.or(response.sender);
                let Err(cause) = self.adopt(origin, id, pgw, response) else { return };
                let control = pgw.map(|pgw| pgw.endpoint_for(self.config.gtpc_address));
                self.delete_at_pgw(id.session, ebi, control);
                CreateSessionResponse::new(cause)
            }
            Some(Message::CreateSessionResponse(response)) => CreateSessionResponse {
                pco: response.pco,
                other: end_to_end(&response.other),
                ..CreateSessionResponse::new(relayed(response.cause))
            },
            _ => CreateSessionResponse::new(Cause::REMOTE_PEER_NOT_RESPONDING),
        };
        self.remove_session(id.session);
        self.respond(origin, rejection);
    }

    /// Completes a session from the P-GW's acceptance.
    fn adopt(
        &mut self,
        origin: Origin,
        id: BearerId,
        pgw_fteid: Option<Fteid>,
        mut response: CreateSessionResponse,
    ) -> Result<(), CauseIe> {
        let invalid = Cause::INVALID_REPLY_FROM_REMOTE_PEER;
        let control = pgw_fteid.ok_or(invalid)?.endpoint_for(self.config.gtpc_address);
        let session = self.session_mut(id.session)?;
        let mut created = std::mem::take(&mut response.bearers).into_iter();
        let created =
            created.find(|bearer| bearer.ebi == session.ebi && bearer.cause.is_accepted());
        let created = created.ok_or(invalid)?;
        let s5u_pgw = created.s5u_pgw.ok_or(invalid)?;

        session.address = Some(response.paa.ok_or(invalid)?);
        session.ambr = response.ambr.unwrap_or(session.ambr);
        if let Some((bearer, qos)) = session.bearer_mut(id.uplink).zip(created.qos) {
            bearer.qos = qos;
        }
        let pgw = session.pgw_mut().ok_or(invalid)?;
        pgw.creation = None;
        pgw.reporting = response.change_reporting.unwrap_or(pgw.reporting);
        // The P-GW may name another address than the one that was asked.
        let asked = std::mem::replace(&mut pgw.control, control);
        self.gtpc.hold(&mut self.env, control.address, PeerKind::Pgw);
        self.gtpc.release(&mut self.env, asked.address);
        self.set_pgw_end(id, s5u_pgw);
        self.program(id.session);

        let other = end_to_end(&response.other);
        let response = CreateSessionResponse { pgw: pgw_fteid, other, ..response };
        let created = BearerCreated { other: end_to_end(&created.other), ..created };
        self.accept_session(origin, id, response, created)
    }

    /// Adds our own F-TEIDs to a P-GW's acceptance, and sends it.
    fn accept_session(
        &mut self,
        origin: Origin,
        id: BearerId,
        response: CreateSessionResponse,
        bearer: BearerCreated,
    ) -> Result<(), CauseIe> {
        let ue = self.session(id.session)?.ue;
        let AccessFteids { s1u_sgw, s4u_sgw, s12_sgw } =
            self.access_fteids(self.ue(ue)?.node_type, id.uplink);
        let response = CreateSessionResponse {
            sender: Some(self.control_fteid(Interface::S4C_SGW, ue.0)),
            bearers: vec![BearerCreated { s1u_sgw, s4u_sgw, s12_sgw, ..bearer }],
            ..response
        };
        self.respond(origin, response);
        self.announce_bearer(id);
        Ok(())
    }
}
