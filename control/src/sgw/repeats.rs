//! Requests to an SGSN that must not be repeated any more.
//!
//! They name bearers by EPS Bearer ID, which a phone soon uses again. An SGSN that has missed the
//! request, or has restarted since it answered, would apply a repeat to the new bearer.

use s4gw_wire::{
    Imsi, Nsapi,
    gtpv2::{Cause, CreateBearerResponse, DeleteBearerResponse, Message, UpdateBearerResponse},
};

use super::{Sgw, Token, context::BearerId};

impl Sgw {
    /// Ends those that are due for a repeat, as if the SGSN had not found their bearers.
    pub(super) fn end_outdated_requests(&mut self) {
        let due = self.gtpc.due(self.env.now);
        let outdated = due.filter_map(|(id, token)| Some((id, self.reply_if_outdated(token)?)));
        for (id, reply) in outdated.collect::<Vec<_>>() {
            if let Some(token) = self.gtpc.cancel(id) {
                self.handle_reply(token, Some(reply));
            }
        }
    }

    fn reply_if_outdated(&self, token: &Token) -> Option<Message> {
        let cause = Cause::CONTEXT_NOT_FOUND;
        let (is_outdated, reply) = match token {
            Token::CreateBearer(creation) => {
                (creation.is_outdated(self), CreateBearerResponse::new(cause).into())
            }
            Token::UpdateBearer(update) => {
                (update.is_outdated(self), UpdateBearerResponse::new(cause).into())
            }
            Token::DeleteBearer(deletion) => {
                (deletion.is_outdated(self), DeleteBearerResponse::new(cause).into())
            }
            &Token::Loss(imsi, ebi) => {
                (self.holder(imsi, ebi).is_some(), DeleteBearerResponse::new(cause).into())
            }
            _ => return None,
        };
        is_outdated.then_some(reply)
    }

    /// The bearer that has `ebi` now.
    pub(super) fn holder(&self, imsi: Imsi, ebi: Nsapi) -> Option<BearerId> {
        self.find(*self.by_imsi.get(&imsi)?, ebi)
    }
}
