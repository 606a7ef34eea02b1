//! Create Bearer (TS 29.274 7.2.3 and 7.2.4; TS 23.060 9.2.2.1.1A and 9.2.2.3A).

use s4gw_wire::{
    Nsapi,
    gtpv2::{
        Cause, CauseIe, CreateBearerRequest, CreateBearerResponse, DedicatedBearer,
        DedicatedBearerResult, Fteid, IeType, Interface, Message,
    },
};

use super::{
    Sgw, Token,
    context::{Access, BearerId, SessionId},
    missing,
    relay::{Origin, end_to_end, overall, relayed},
    tunnels::AccessFteids,
};

/// Bearers that await the SGSN's word, each with the P-GW's F-TEID, by which the P-GW knows it.
#[derive(Debug)]
pub(super) struct Creation {
    origin: Origin,
    bearers: Vec<(BearerId, Fteid)>,
}

impl Creation {
    /// Whether its session has ended.
    pub(super) fn is_outdated(&self, sgw: &Sgw) -> bool {
        self.bearers.iter().any(|(id, _)| sgw.session(id.session).is_err())
    }
}

impl Sgw {
    pub(super) fn create_bearer(
        &mut self,
        origin: Origin,
        command: Option<Origin>,
        request: &CreateBearerRequest,
    ) -> Result<(), CauseIe> {
        let id = self.session_for_pgw(origin)?;
        let session = self.session(id)?;
        if session.ebi != request.linked_ebi {
            return Err(Cause::CONTEXT_NOT_FOUND.into());
        }
        if self.is_store_full
            || session.bearers.len() + request.bearers.len() > Nsapi::all().count()
        {
            return Err(Cause::NO_RESOURCES_AVAILABLE.into());
        }
        let node_type = self.ue(session.ue)?.node_type;

        let mut bearers = Vec::new();
        for bearer in &request.bearers {
            match self.open_dedicated_bearer(id, bearer) {
                Ok(opened) => bearers.push(opened),
                Err(cause) => {
                    bearers.into_iter().for_each(|(id, _)| self.remove_bearer(id));
                    return Err(cause);
                }
            }
        }
        self.note_reporting(id, request.change_reporting);

        let offered = request.bearers.iter().zip(&bearers).map(|(bearer, (id, _))| {
            let AccessFteids { s1u_sgw, s4u_sgw, s12_sgw } =
                self.access_fteids(node_type, id.uplink);
            let other = end_to_end(&bearer.other);
            DedicatedBearer { s1u_sgw, s4u_sgw, s12_sgw, other, ..bearer.clone() }
        });
        let onward = CreateBearerRequest {
            bearers: offered.collect(),
            other: end_to_end(&request.other),
            ..request.clone()
        };
        self.request_of_sgsn(id, command, onward, Token::CreateBearer(Creation { origin, bearers }))
    }

    fn open_dedicated_bearer(
        &mut self,
        session: SessionId,
        request: &DedicatedBearer,
    ) -> Result<(BearerId, Fteid), CauseIe> {
        let absent = CauseIe { in_bearer_context: true, ..missing(IeType::FTEID, 1) };
        let pgw = request.s5u_pgw.ok_or(absent)?;
        let bearer = self.tunnels.open(&mut self.env, session, None, request.qos, None)?;
        let id = BearerId { session, uplink: bearer.uplink };
        self.session_mut(session)?.bearers.push(bearer);
        self.set_pgw_end(id, pgw);
        self.program(session);
        Ok((id, pgw))
    }

    /// Takes the SGSN's reply, if there is one.
    pub(super) fn finish_create_bearer(&mut self, creation: Creation, reply: Option<Message>) {
        let response = match reply.map(CreateBearerResponse::try_from) {
            Some(Ok(response)) => {
                CreateBearerResponse { cause: relayed(response.cause), ..response }
            }
            _ => CreateBearerResponse::new(Cause::REMOTE_PEER_NOT_RESPONDING),
        };
        let mut bearers = Vec::new();
        for (position, &(id, pgw)) in creation.bearers.iter().enumerate() {
            let named = |result: &DedicatedBearerResult| {
                result.s12_sgw.or(result.s4u_sgw).or(result.s1u_sgw).map(|fteid| fteid.teid)
            };
            let result = response.bearers.iter().find(|result| named(result) == Some(id.uplink));
            let result = result.or(response.bearers.get(position).filter(|it| named(it).is_none()));
            let confirmed = match result {
                Some(result) if !result.cause.is_accepted() => Err(relayed(result.cause)),
                _ if !response.cause.is_accepted() => Err(response.cause),
                Some(result) => self.confirm_bearer(id, result).map_err(CauseIe::from),
                None => Err(Cause::INVALID_REPLY_FROM_REMOTE_PEER.into()),
            };
            let outcome = confirmed.unwrap_or_else(|cause| {
                self.remove_bearer(id);
                DedicatedBearerResult::new(None, cause)
            });
            bearers.push(DedicatedBearerResult { s5u_pgw: Some(pgw), ..outcome });
        }

        let done = bearers.iter().filter(|bearer| bearer.cause.is_accepted()).count();
        let failure = bearers.first().map_or(Cause::REQUEST_REJECTED, |bearer| bearer.cause.value);
        let cause = match response.cause {
            cause if cause.is_accepted() => overall(done, bearers.len(), failure).into(),
            rejection => rejection,
        };
        let other = end_to_end(&response.other);
        self.respond(creation.origin, CreateBearerResponse { cause, bearers, other, ..response });
    }

    /// Gives a bearer the identity and the tunnel that the SGSN chose.
    fn confirm_bearer(
        &mut self,
        id: BearerId,
        result: &DedicatedBearerResult,
    ) -> Result<DedicatedBearerResult, Cause> {
        let ebi = result.ebi.ok_or(Cause::INVALID_REPLY_FROM_REMOTE_PEER)?;
        // The SGSN reuses only the identity of a bearer that it no longer has.
        match self.find(self.session(id.session)?.ue, ebi) {
            Some(stale) if stale.session == id.session && self.is_default(stale) => {
                return Err(Cause::INVALID_REPLY_FROM_REMOTE_PEER);
            }
            Some(stale) => self.remove_bearer(stale),
            None => {}
        }
        let bearer = self.bearer_mut(id).ok_or(Cause::CONTEXT_NOT_FOUND)?;
        bearer.ebi = Some(ebi);
        let downlink = bearer.s5u_teid();
        let access =
            self.offered_access(result.s12_rnc.or(result.s1u_enodeb), result.s4u_sgsn, true);
        self.set_access(id, access.unwrap_or(Access::Idle));
        self.announce_bearer(id);
        Ok(DedicatedBearerResult {
            s5u_sgw: downlink.map(|teid| self.user_fteid(Interface::S5U_SGW, teid)),
            pco: result.pco.clone(),
            other: end_to_end(&result.other),
            ..DedicatedBearerResult::new(ebi, result.cause)
        })
    }
}
