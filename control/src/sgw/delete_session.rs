//! Delete Session (TS 29.274 7.2.9.1 and 7.2.10.1; TS 23.060 9.2.4.1A).

use s4gw_wire::{
    Nsapi, TunnelEndpoint,
    gtpv2::{
        Cause, CauseIe, DeleteSessionRequest, DeleteSessionResponse, Indication, Interface, Message,
    },
};

use super::{
    Sgw, Token,
    context::{SessionId, UeId},
    relay::{Origin, accepted, end_to_end},
};

impl Sgw {
    pub(super) fn delete_session(
        &mut self,
        origin: Origin,
        request: &DeleteSessionRequest,
    ) -> Result<(), CauseIe> {
        let id = UeId(origin.request.teid.0);
        let ue = self.ue(id)?;
        let own = self.config.gtpc_address;
        if request.sender.is_some_and(|sender| sender.endpoint_for(own) != ue.sgsn) {
            return Err(Cause::INVALID_PEER.into());
        }
        // Without a Linked EPS Bearer ID, the phone has moved to another SGW with all its sessions.
        let sessions = match request.linked_ebi {
            Some(ebi) => vec![self.find_session(id, ebi)?],
            None => ue.sessions.to_vec(),
        };

        let mut unanswered = Some(origin);
        for id in sessions {
            if let Some(session) = self.remove_session(id)
                && let Some(pgw) = session.pgw_control()
                && request.indication.contains(Indication::OI)
            {
                let onward = DeleteSessionRequest {
                    linked_ebi: Some(session.ebi),
                    indication: request.indication.without(Indication::OI | Indication::SI),
                    originating_node: None,
                    sender: Some(self.control_fteid(Interface::S5C_SGW, id.0)),
                    other: end_to_end(&request.other),
                    ..request.clone()
                };
                self.request(
                    pgw,
                    onward,
                    unanswered.take().map_or(Token::Unheeded, Token::DeleteSession),
                );
            }
        }
        self.settle_paging(id);
        if let Some(origin) = unanswered {
            self.respond(origin, DeleteSessionResponse::new(Cause::REQUEST_ACCEPTED));
        }
        Ok(())
    }

    /// Takes the P-GW's reply, if there is one. The session is gone here whatever it says.
    pub(super) fn finish_delete_session(&mut self, origin: Origin, reply: Option<Message>) {
        match accepted::<DeleteSessionResponse>(reply) {
            Ok(response) => {
                let other = end_to_end(&response.other);
                self.respond(origin, DeleteSessionResponse { other, ..response });
            }
            Err(cause) => self.reject(origin, cause),
        }
    }

    /// Deletes a session at its P-GW, if it has one, on our own account.
    pub(super) fn delete_at_pgw(&mut self, id: SessionId, ebi: Nsapi, pgw: Option<TunnelEndpoint>) {
        let Some(pgw) = pgw else { return };
        let request = DeleteSessionRequest {
            linked_ebi: Some(ebi),
            sender: Some(self.control_fteid(Interface::S5C_SGW, id.0)),
            ..DeleteSessionRequest::new()
        };
        self.request(pgw, request, Token::Unheeded);
    }
}
