//! Update Bearer (TS 29.274 7.2.15 and 7.2.16; TS 23.060 9.2.3.2A).

use s4gw_wire::gtpv2::{
    Cause, CauseIe, ChangeReportingAction, Message, UpdateBearerRequest, UpdateBearerResponse,
};

use super::{
    Sgw, Token,
    context::SessionId,
    relay::{Origin, accepted, end_to_end},
};

/// A change that takes effect when the SGSN accepts it.
#[derive(Debug)]
pub(super) struct Update {
    /// The P-GW's request. A breakout session has none.
    origin: Option<Origin>,
    session: SessionId,
    request: UpdateBearerRequest,
}

impl Update {
    /// Whether its bearers have all ended.
    pub(super) fn is_outdated(&self, sgw: &Sgw) -> bool {
        self.request.bearers.iter().all(|bearer| sgw.find_in(self.session, bearer.ebi).is_none())
    }
}

impl Sgw {
    pub(super) fn update_bearer(
        &mut self,
        origin: Origin,
        command: Option<Origin>,
        request: &UpdateBearerRequest,
    ) -> Result<(), CauseIe> {
        let session = self.session_for_pgw(origin)?;
        if !request.bearers.iter().any(|bearer| self.find_in(session, bearer.ebi).is_some()) {
            return Err(Cause::CONTEXT_NOT_FOUND.into());
        }
        self.note_reporting(session, request.change_reporting);
        let onward = UpdateBearerRequest { other: end_to_end(&request.other), ..request.clone() };
        self.propose_update(Some(origin), command, session, onward)
    }

    pub(super) fn propose_update(
        &mut self,
        origin: Option<Origin>,
        command: Option<Origin>,
        session: SessionId,
        request: UpdateBearerRequest,
    ) -> Result<(), CauseIe> {
        let update = Update { origin, session, request: request.clone() };
        self.request_of_sgsn(session, command, request, Token::UpdateBearer(Box::new(update)))
    }

    /// Takes the SGSN's reply, if there is one.
    pub(super) fn finish_update_bearer(&mut self, update: Update, reply: Option<Message>) {
        let outcome = accepted(reply).and_then(|response| self.apply_update(&update, response));
        match (update.origin, outcome) {
            (Some(origin), Ok(response)) => self.respond(origin, response),
            (Some(origin), Err(cause)) => self.refuse(origin, &update.request.into(), cause),
            (None, _) => {}
        }
    }

    /// Applies what `response` accepts, and returns it as the P-GW is to see it.
    fn apply_update(
        &mut self,
        update: &Update,
        mut response: UpdateBearerResponse,
    ) -> Result<UpdateBearerResponse, CauseIe> {
        let session = self.session_mut(update.session)?;
        session.ambr = update.request.ambr;
        let ue = session.ue;
        for result in &mut response.bearers {
            let access = self.offered_access(result.s12_rnc.take(), result.s4u_sgsn.take(), true);
            result.other = end_to_end(&result.other);
            let asked = update.request.bearers.iter().find(|bearer| bearer.ebi == result.ebi);
            if let Some((id, asked)) = self.find_in(update.session, result.ebi).zip(asked)
                && result.cause.is_accepted()
            {
                if let Some((bearer, qos)) = self.bearer_mut(id).zip(asked.qos) {
                    bearer.qos = qos;
                }
                if let Some(access) = access {
                    self.set_access(id, access);
                    self.settle_paging(ue);
                }
            }
        }
        self.program(update.session);
        Ok(UpdateBearerResponse { other: end_to_end(&response.other), ..response })
    }

    /// Notes which changes of location the P-GW wants from now on, if it has said.
    pub(super) fn note_reporting(&mut self, id: SessionId, action: Option<ChangeReportingAction>) {
        if let Some((pgw, action)) =
            self.session_mut(id).ok().and_then(|it| it.pgw_mut()).zip(action)
        {
            pgw.reporting = action;
        }
    }
}
