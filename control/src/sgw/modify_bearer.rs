//! Modify Bearer (TS 29.274 7.2.7 and 7.2.8; TS 23.060 6.12.1A).

use std::ops::BitOr;

use s4gw_wire::gtpv2::{
    BearerModified, BearerResult, BearerToModify, Cause, CauseIe, ChangeReportingAction,
    Indication, Message, ModifyBearerRequest, ModifyBearerResponse, NodeType, Uli,
};

use super::{
    Sgw, Timer, Token,
    context::{Access, BearerId, Pgw, SessionId, UeId},
    create_session::node_type,
    relay::{Origin, accepted, end_to_end, overall},
    tunnels::AccessFteids,
};

/// News that is on its way to a P-GW.
#[derive(Debug)]
pub(super) struct Report {
    session: SessionId,
    told: ModifyBearerRequest,
    /// The response that the SGSN gets once the P-GW has accepted.
    held: Option<(Origin, ModifyBearerResponse)>,
}

impl Pgw {
    /// Whether `uli` differs from the last one in a way that the P-GW asked to hear of.
    fn wants(&self, uli: &Uli) -> bool {
        let old = &self.uli;
        let cell = (uli.cgi, uli.sai) != (old.cgi, old.sai);
        match self.reporting {
            ChangeReportingAction::STOP => false,
            ChangeReportingAction::CGI_SAI => cell,
            ChangeReportingAction::RAI => uli.rai != old.rai,
            ChangeReportingAction::CGI_SAI_AND_RAI => cell || uli.rai != old.rai,
            ChangeReportingAction::TAI => uli.tai != old.tai,
            ChangeReportingAction::ECGI => uli.ecgi != old.ecgi,
            _ => uli != old,
        }
    }
}

impl Sgw {
    pub(super) fn modify_bearer(
        &mut self,
        origin: Origin,
        request: &ModifyBearerRequest,
    ) -> Result<(), CauseIe> {
        let ue = UeId(origin.request.teid.0);
        let mut sessions = self.ue(ue)?.sessions.clone();
        if !request.bearers.is_empty() {
            sessions.retain(|&mut id| {
                request.bearers.iter().any(|it| self.find_in(id, it.ebi).is_some())
            });
        }
        if sessions.is_empty() {
            return Err(Cause::CONTEXT_NOT_FOUND.into());
        }
        let mut moved = false;
        if let Some(sender) = request.sender {
            let sgsn = sender.endpoint_for(self.config.gtpc_address);
            moved = self.set_sgsn(ue, sgsn, node_type(sender)?);
        }
        let (sgsn, node_type) = self.ue(ue).map(|ue| (ue.sgsn.address, ue.node_type))?;
        self.note_notification_policy(sgsn, request.notification_delay, None);

        // The downlink is switched now, so that no packet waits for the P-GW.
        let direct_tunnel = request.indication.contains(Indication::DTF);
        let modify = |bearer| self.modify_one(ue, node_type, bearer, direct_tunnel);
        let bearers: Vec<BearerModified> = request.bearers.iter().map(modify).collect();
        let bearers_removed = request.bearers_to_remove.iter().map(|bearer| {
            let id = self.find(ue, bearer.ebi).inspect(|&id| self.set_access(id, Access::Removed));
            BearerResult::new(
                bearer.ebi,
                id.map_or(Cause::CONTEXT_NOT_FOUND, |_| Cause::REQUEST_ACCEPTED),
            )
        });
        let bearers_removed = bearers_removed.collect();

        // What got no tunnel is idle from now on, as is what still has one of the last SGSN's.
        let has_new_tunnel = |ebi| {
            let mut listed = request.bearers.iter().filter(|bearer| bearer.ebi == ebi);
            listed.any(|it| it.s4u_sgsn.or(it.s12_rnc).or(it.s1u_enodeb).is_some())
        };
        let left_out = self.bearers(ue).filter(|&(id, ebi, bearer)| match bearer.access {
            Access::Awaited => sessions.contains(&id.session),
            Access::Sgsn(_) | Access::Direct(_) => moved && !has_new_tunnel(ebi),
            Access::Idle | Access::Removed => false,
        });
        for id in left_out.map(|(id, ..)| id).collect::<Vec<BearerId>>() {
            self.set_access(id, Access::Idle);
        }

        let done = bearers.iter().filter(|bearer| bearer.cause.is_accepted()).count();
        let cause = overall(done, bearers.len(), Cause::CONTEXT_NOT_FOUND);
        let response =
            ModifyBearerResponse { bearers, bearers_removed, ..ModifyBearerResponse::new(cause) };
        let mut held = Some((origin, response));
        for session in sessions {
            self.timers.stop(Timer::Awaited(session));
            self.report_to_pgw(session, request, &mut held);
        }
        if let Some((origin, response)) = held {
            self.respond(origin, response);
        }
        self.resume_paging(ue, moved);
        Ok(())
    }

    fn modify_one(
        &mut self,
        ue: UeId,
        node_type: NodeType,
        bearer: &BearerToModify,
        direct_tunnel: bool,
    ) -> BearerModified {
        let Some(id) = self.find(ue, bearer.ebi) else {
            return BearerModified::new(bearer.ebi, Cause::CONTEXT_NOT_FOUND);
        };
        let direct = bearer.s12_rnc.or(bearer.s1u_enodeb);
        let access = self.offered_access(direct, bearer.s4u_sgsn, direct_tunnel);
        if let Some(access) = access {
            self.set_access(id, access);
        }
        let AccessFteids { s1u_sgw, s4u_sgw, s12_sgw } = self.access_fteids(node_type, id.uplink);
        let is_direct = matches!(access, Some(Access::Direct(_)));
        BearerModified {
            s1u_sgw,
            s4u_sgw: s4u_sgw.filter(|_| !is_direct),
            s12_sgw: s12_sgw.filter(|_| is_direct),
            ..BearerModified::new(bearer.ebi, Cause::REQUEST_ACCEPTED)
        }
    }

    /// Tells a session's P-GW what it must hear of (TS 23.401 5.3.4.1 step 9, 5.10.2 step 13a).
    /// If there is anything, it takes the `held` response with it.
    fn report_to_pgw(
        &mut self,
        id: SessionId,
        request: &ModifyBearerRequest,
        held: &mut Option<(Origin, ModifyBearerResponse)>,
    ) {
        let Some(session) = self.sessions.get(id.0) else { return };
        let Some((pgw, control)) = session.pgw().zip(session.pgw_control()) else { return };
        let rat_type = request.rat_type.filter(|&rat_type| rat_type != pgw.rat_type);
        let is_handover = request.indication.contains(Indication::HI);
        let has_news = is_handover
            || rat_type.is_some()
            || request.uli.is_some_and(|uli| pgw.wants(&uli))
            || request.serving_network.is_some_and(|it| Some(it) != pgw.serving_network)
            || request.time_zone.is_some_and(|it| Some(it) != pgw.time_zone);
        if !has_news {
            return;
        }
        let flags = self.onward_flags(session.ue, request.indication);
        let relayed =
            [Indication::HI, Indication::CRSI].into_iter().filter(|&it| flags.contains(it));
        let onward = ModifyBearerRequest {
            indication: relayed.fold(Indication::NONE, BitOr::bitor),
            rat_type,
            uli: request.uli,
            serving_network: request.serving_network,
            time_zone: request.time_zone,
            other: end_to_end(&request.other),
            ..ModifyBearerRequest::new()
        };
        let report = Report { session: id, told: onward.clone(), held: held.take() };
        self.request(control, onward, Token::ModifyBearer(Box::new(report)));
    }

    /// Takes the P-GW's reply, if there is one. What it did not accept is reported again next time.
    pub(super) fn finish_modify_bearer(&mut self, report: Report, reply: Option<Message>) {
        let outcome = accepted::<ModifyBearerResponse>(reply);
        match &outcome {
            Ok(response) => {
                if let Some(pgw) = self.session_mut(report.session).ok().and_then(|it| it.pgw_mut())
                {
                    pgw.rat_type = report.told.rat_type.unwrap_or(pgw.rat_type);
                    pgw.uli = report.told.uli.unwrap_or(pgw.uli);
                    pgw.serving_network = report.told.serving_network.or(pgw.serving_network);
                    pgw.time_zone = report.told.time_zone.or(pgw.time_zone);
                    pgw.reporting = response.change_reporting.unwrap_or(pgw.reporting);
                }
            }
            Err(cause) if *cause == Cause::CONTEXT_NOT_FOUND => {
                self.remove_session(report.session);
            }
            Err(_) => {}
        }
        let Some((origin, ours)) = report.held else { return };
        match outcome {
            Ok(ModifyBearerResponse { change_reporting, pco, other, .. }) => {
                let other = end_to_end(&other);
                self.respond(origin, ModifyBearerResponse { change_reporting, pco, other, ..ours });
            }
            Err(cause) => self.reject(origin, cause),
        }
    }
}
