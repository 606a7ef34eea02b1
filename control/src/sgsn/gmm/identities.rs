//! P-TMSIs and their signatures: allocation, reallocation and the wait for the phone to confirm
//! (TS 24.008 4.7.1.3, 4.7.1.5.2 and 4.7.6; TS 23.003 2.4).

use rand::Rng;
use s4gw_wire::{
    Ptmsi,
    nas::{Gmm, PtmsiReallocationCommand, PtmsiSignature},
    ranap::Cause,
};

use super::Request;
use crate::sgsn::{
    Node,
    subscriber::Subscriber,
    timer::{Expiries, SubscriberTimer},
};

/// The top two bits that set a P-TMSI apart from an MSC's TMSI.
const SGSN_BITS: u32 = 0b11 << 30;

/// Whether any SGSN could have given this out. All ones means none on a SIM.
pub(super) fn is_of_an_sgsn(ptmsi: Ptmsi) -> bool {
    (SGSN_BITS..u32::MAX).contains(&ptmsi.0)
}

/// What a phone may call itself. It has two names from a reallocation until it confirms.
#[derive(Debug, Default)]
pub(in crate::sgsn) struct TemporaryIdentities {
    pub(in crate::sgsn) current: Option<Identity>,
    pub(in crate::sgsn) old: Option<Identity>,
    /// Connections since the last reallocation.
    pub(in crate::sgsn) uses: u16,
}

#[derive(Debug, Clone, Copy)]
pub(in crate::sgsn) struct Identity {
    pub(in crate::sgsn) ptmsi: Ptmsi,
    pub(in crate::sgsn) signature: PtmsiSignature,
}

/// A message with a new P-TMSI, under T3350.
#[derive(Debug)]
pub(in crate::sgsn) struct Confirmation {
    message: Gmm,
    /// The request that it accepts, if it is an accept.
    request: Option<Request>,
    expiries: Expiries,
}

impl Confirmation {
    pub(in crate::sgsn) fn is_attach(&self) -> bool {
        matches!(self.message, Gmm::AttachAccept(_))
    }
}

impl TemporaryIdentities {
    /// The older first.
    pub(in crate::sgsn) fn ptmsis(&self) -> impl Iterator<Item = Ptmsi> + use<> {
        self.old.into_iter().chain(self.current).map(|identity| identity.ptmsi)
    }

    pub(super) fn is_signed(&self, ptmsi: Ptmsi, signature: Option<PtmsiSignature>) -> bool {
        let mut identities = self.old.into_iter().chain(self.current);
        identities.any(|identity| identity.ptmsi == ptmsi && Some(identity.signature) == signature)
    }

    /// The phone has shown which name it has, so any other is free.
    pub(super) fn keep_only(&mut self, node: &mut Node, ptmsi: Option<Ptmsi>) {
        for identity in [self.old.take(), self.current.take()].into_iter().flatten() {
            if Some(identity.ptmsi) == ptmsi {
                self.current = Some(identity);
            } else {
                node.ptmsis.remove(&identity.ptmsi);
            }
        }
    }

    fn confirm(&mut self, node: &mut Node) {
        self.keep_only(node, self.current.map(|identity| identity.ptmsi));
    }
}

impl Subscriber {
    /// Gives out a new name. `in_use`, which the phone has now, stays valid until it confirms.
    pub(super) fn allocate_identity(&mut self, node: &mut Node, in_use: Option<Ptmsi>) -> Identity {
        // The last may have crossed this request. A third would leave the phone with a name that we
        // have dropped, should that be lost.
        if let TemporaryIdentities { old: Some(old), current: Some(offered), .. } = self.identities
            && Some(old.ptmsi) == in_use
            && self.with_nri(node, offered.ptmsi) == offered.ptmsi
        {
            return offered;
        }
        self.identities.keep_only(node, in_use);
        // At most half of them are ever held, so a free one comes soon.
        let ptmsi = loop {
            let random = Ptmsi(SGSN_BITS | node.env.rng.random::<u32>());
            let ptmsi = self.with_nri(node, random);
            if is_of_an_sgsn(ptmsi) && !node.ptmsis.contains_key(&ptmsi) {
                break ptmsi;
            }
        };
        node.ptmsis.insert(ptmsi, self.key);
        // All ones means no signature.
        let [_, signature @ ..] = node.env.rng.random_range(0..0xff_ffff_u32).to_be_bytes();
        let identity = Identity { ptmsi, signature: PtmsiSignature(signature) };
        self.identities =
            TemporaryIdentities { old: self.identities.current, current: Some(identity), uses: 0 };
        identity
    }

    /// Notes the name in a Service Request, and replaces it if it is the old one or has served its time.
    pub(super) fn review_identity(&mut self, node: &mut Node, used: Ptmsi) {
        let every = node.config.security.reallocate_ptmsi_every;
        self.identities.uses = self.identities.uses.saturating_add(1);
        let is_old = self.identities.old.is_some_and(|old| old.ptmsi == used);
        if is_old || (every != 0 && self.identities.uses >= every) {
            self.reallocate(node, Some(used));
        } else {
            self.identities.confirm(node);
        }
    }

    /// Sends P-TMSI Reallocation Command.
    pub(in crate::sgsn) fn reallocate(&mut self, node: &mut Node, in_use: Option<Ptmsi>) {
        let Identity { ptmsi, signature } = self.allocate_identity(node, in_use);
        let (rai, _) = self.terms_of_stay(node);
        let command = PtmsiReallocationCommand {
            signature: Some(signature),
            ..PtmsiReallocationCommand::new(ptmsi, rai)
        };
        self.await_confirmation(node, command.into(), None);
    }

    /// Sends a message with a new P-TMSI, in place of any that is unconfirmed.
    pub(super) fn await_confirmation(
        &mut self,
        node: &mut Node,
        message: Gmm,
        request: Option<Request>,
    ) {
        if let Some(connected) = self.connected_mut() {
            connected.confirmation =
                Some(Confirmation { message, request, expiries: Expiries::default() });
        }
        self.send_confirmation(node);
    }

    /// Sends the accept again if `request` is the one that it answered (4.7.3.1.6 d.1, 4.7.5.1.6 d.1).
    pub(super) fn repeat_confirmation(&self, node: &mut Node, request: &Request) -> bool {
        let repeated = self
            .confirmation()
            .is_some_and(|confirmation| confirmation.request.as_ref() == Some(request));
        if repeated {
            self.send_confirmation(node);
        }
        repeated
    }

    /// On the fifth expiry both names stay valid, and an attach is abandoned.
    pub(in crate::sgsn) fn on_t3350(&mut self, node: &mut Node) {
        let Some(connected) = self.connected_mut() else { return };
        let Some(confirmation) = &mut connected.confirmation else { return };
        if !confirmation.expiries.is_last() {
            self.send_confirmation(node);
        } else if confirmation.is_attach() {
            self.release_iu(node, Cause::NORMAL_RELEASE);
        } else {
            connected.confirmation = None;
        }
    }

    /// Attach Complete, Routing Area Update Complete or P-TMSI Reallocation Complete.
    pub(super) fn on_complete(&mut self, node: &mut Node, complete: &Gmm) {
        match (self.confirmation().map(|confirmation| &confirmation.message), complete) {
            (Some(Gmm::AttachAccept(_)), Gmm::AttachComplete(_)) => self.on_attach_complete(node),
            (Some(Gmm::RauAccept(_)), Gmm::RauComplete(_))
            | (Some(Gmm::PtmsiReallocationCommand(_)), Gmm::PtmsiReallocationComplete(_)) => {}
            _ => return,
        }
        self.identities.confirm(node);
        self.end_confirmation(node);
    }

    pub(super) fn end_confirmation(&mut self, node: &mut Node) {
        if let Some(connected) = self.connected_mut() {
            connected.confirmation = None;
        }
        self.stop(node, SubscriberTimer::T3350);
    }

    fn confirmation(&self) -> Option<&Confirmation> {
        self.connected()?.confirmation.as_ref()
    }

    fn send_confirmation(&self, node: &mut Node) {
        if let Some(confirmation) = self.confirmation() {
            self.send(node, confirmation.message.clone());
            self.start(node, SubscriberTimer::T3350, node.config.timers.t3350);
        }
    }
}
