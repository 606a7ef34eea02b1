//! Delete Bearer (TS 29.274 7.2.9.2 and 7.2.10.2; TS 23.060 9.2.4.3A).

use s4gw_wire::gtpv2::{
    Cause, CauseIe, DeleteBearerRequest, DeleteBearerResponse, IeType, Message,
};

use super::{
    Sgw, Token,
    context::{BearerId, UeId},
    missing,
    relay::{Origin, accepted, end_to_end},
};

/// Bearers that go when the SGSN has answered.
#[derive(Debug)]
pub(super) struct Deletion {
    origin: Origin,
    ue: UeId,
    bearers: Vec<BearerId>,
    request: DeleteBearerRequest,
}

impl Deletion {
    /// Whether one of its EPS Bearer IDs is another bearer's by now.
    pub(super) fn is_outdated(&self, sgw: &Sgw) -> bool {
        let named = self.request.ebis.iter().chain(&self.request.linked_ebi);
        let mut holders = named.filter_map(|&ebi| sgw.holder(self.origin.imsi?, ebi));
        holders.any(|id| !self.bearers.contains(&id))
    }
}

impl Sgw {
    pub(super) fn delete_bearer(
        &mut self,
        origin: Origin,
        command: Option<Origin>,
        request: &DeleteBearerRequest,
    ) -> Result<(), CauseIe> {
        let id = self.session_for_pgw(origin)?;
        let session = self.session(id)?;
        let ebis = match &request.linked_ebi {
            Some(ebi) if *ebi == session.ebi => std::slice::from_ref(ebi),
            Some(_) => &[],
            None if request.ebis.is_empty() => return Err(missing(IeType::EBI, 0)),
            None => &request.ebis,
        };
        let bearers: Vec<BearerId> = ebis.iter().filter_map(|&ebi| self.find_in(id, ebi)).collect();
        if bearers.is_empty() {
            return Err(Cause::CONTEXT_NOT_FOUND.into());
        }
        let onward = DeleteBearerRequest { other: end_to_end(&request.other), ..request.clone() };
        let deletion = Deletion { origin, ue: session.ue, bearers, request: onward.clone() };
        self.request_of_sgsn(id, command, onward, Token::DeleteBearer(Box::new(deletion)))
    }

    /// Takes the SGSN's reply, if there is one. A deletion cannot be refused, only put off.
    pub(super) fn finish_delete_bearer(&mut self, deletion: Deletion, reply: Option<Message>) {
        let Deletion { origin, ue, bearers, request } = deletion;
        let outcome = accepted::<DeleteBearerResponse>(reply);
        if !outcome.as_ref().is_err_and(|cause| *cause == Cause::TEMPORARILY_REJECTED) {
            bearers.into_iter().for_each(|id| self.remove_bearer(id));
            self.settle_paging(ue);
        }
        match outcome {
            Ok(response) => {
                let other = end_to_end(&response.other);
                self.respond(origin, DeleteBearerResponse { other, ..response });
            }
            Err(cause) => self.refuse(origin, &request.into(), cause),
        }
    }
}
