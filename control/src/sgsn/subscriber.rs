//! A subscriber's MM context (TS 23.060 13.2), and the order in which its procedures advance.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use s4gw_wire::{
    Imei, Imsi, Msisdn, Nsapi, Rai, Sai,
    nas::{self, GmmCause, NsapiSet, Ti},
    ranap::{self, DirectTransfer},
};
use smallvec::SmallVec;

use super::{
    Node, Timer,
    absence::Absence,
    context::{PdpContext, Session},
    gateway::{Interface, Origin, SessionHandle, SessionId},
    gmm::{Confirmation, Detaching, Keys, TemporaryIdentities},
    hlr::{Barring, Subscription},
    pool::Departure,
    sm::{BearerChanges, Procedure},
    timer::SubscriberTimer,
};
use crate::{
    PmmState,
    iu::{ConnectionId, RncId},
    record::Digest,
};

/// A subscriber's key in the table, which is also its control-plane TEID.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct SubscriberKey(pub(super) u32);

/// Where a phone was last seen.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Location {
    pub(super) rai: Rai,
    pub(super) sac: u16,
}

impl Location {
    pub(super) fn sai(self) -> Sai {
        Sai { lai: self.rai.lai, sac: self.sac }
    }
}

/// All that the SGSN holds for one IMSI. An idle one has no procedure state.
#[derive(Debug)]
pub(super) struct Subscriber {
    pub(super) key: SubscriberKey,
    pub(super) imsi: Imsi,
    pub(super) imei: Option<Imei>,
    pub(super) msisdn: Option<Msisdn>,
    /// Without the number, so that subscribers on the same terms share it.
    pub(super) subscription: Arc<Subscription>,
    /// Whether the register has it elsewhere, or soon may, so that it is not to be purged.
    pub(super) is_cancelled: bool,
    pub(super) registration: Registration,
    /// Set while it is being moved to another node of the pool.
    pub(super) departure: Option<Departure>,
    pub(super) mode: Mode,
    pub(super) absence: Absence,
    pub(super) identities: TemporaryIdentities,
    pub(super) keys: Keys,
    pub(super) location: Location,
    /// The DRX parameter (TS 24.008 10.5.5.6).
    pub(super) drx: [u8; 2],
    /// Whether an RNC has said that the phone cannot take bit rates above 16 Mbit/s.
    pub(super) predates_release_7: bool,
    /// Most phones have one of each. In place, they cost no wait for memory of their own.
    pub(super) sessions: SmallVec<[Session; 1]>,
    pub(super) contexts: SmallVec<[PdpContext; 1]>,
    pub(super) procedures: Vec<Procedure>,
    pub(super) bearer_changes: Option<Box<BearerChanges>>,
    /// Creations and deletions that the gateway has yet to answer.
    pub(super) open_session_requests: u32,
    /// The sessions on S4 whose deletion is among those, to be repeated after a restart. A GGSN that
    /// has restarted meanwhile may have given the TEID to another phone.
    pub(super) deletions: Vec<SessionHandle>,
    /// Changes of downlink that the gateway has yet to answer: one per session on S4,
    /// and per context on Gn.
    pub(super) open_downlink_requests: u32,
    /// How often the phone has been called for what is still waiting for it.
    pub(super) wake_ups: u8,
    pub(super) last_pti: u8,
    pub(super) stored: [Digest; 2],
}

/// The GMM state (TS 24.008 4.1.3.3).
#[derive(Debug)]
pub(super) enum Registration {
    Registered,
    DeregisteredInitiated(Box<Detaching>),
    /// The context stays until its connection and its requests to the gateway have ended, so that
    /// those of a new attach queue behind them.
    Deregistered,
}

/// The PMM state (TS 23.060 6.1.2), with the steps between its two halves.
#[derive(Debug)]
pub(super) enum Mode {
    Idle,
    /// Idle for longer than the mobile reachable timer, and so not paged.
    Absent,
    /// Under T3313, or waiting for its turn to be paged once more than `attempts`.
    Paging {
        attempts: u8,
        since: Instant,
    },
    Connected(Box<Connected>),
    /// The gateway is being told to buffer. Until it has, the RNC still delivers.
    Draining {
        connection: ConnectionId,
        cause: ranap::Cause,
    },
    /// Iu Release Command is sent. A phone that is paged now would not answer.
    Releasing(ConnectionId),
}

/// A secured Iu connection.
#[derive(Debug)]
pub(super) struct Connected {
    pub(super) connection: ConnectionId,
    pub(super) rnc: RncId,
    /// Whether the phone has said that it has more to send.
    pub(super) wanted_by_phone: bool,
    /// RABs whose assignment the RNC has yet to answer.
    pub(super) awaited_rabs: NsapiSet,
    /// RABs to release, once the gateway has stopped using them.
    pub(super) spent_rabs: NsapiSet,
    /// RABs whose release the RNC has yet to answer. It may refuse to set them up meanwhile.
    pub(super) ending_rabs: NsapiSet,
    pub(super) confirmation: Option<Confirmation>,
    /// When the request came that opened it.
    pub(super) opened: Instant,
    /// When the phone last made a GMM request.
    pub(super) requested: Instant,
    /// When the RNC was last asked for RABs.
    pub(super) rabs_requested: Instant,
}

impl Subscriber {
    pub(super) fn new(key: SubscriberKey, imsi: Imsi, keys: Keys, location: Location) -> Self {
        Self {
            key,
            imsi,
            imei: None,
            msisdn: None,
            subscription: Arc::default(),
            is_cancelled: false,
            registration: Registration::Deregistered,
            departure: None,
            mode: Mode::Idle,
            absence: Absence::default(),
            identities: TemporaryIdentities::default(),
            keys,
            location,
            drx: [0; 2],
            predates_release_7: false,
            sessions: SmallVec::new(),
            contexts: SmallVec::new(),
            procedures: Vec::new(),
            bearer_changes: None,
            open_session_requests: 0,
            deletions: Vec::new(),
            open_downlink_requests: 0,
            wake_ups: 0,
            last_pti: 0,
            stored: Default::default(),
        }
    }

    /// Its subscription as the register gave it.
    pub(super) fn whole_subscription(&self) -> Subscription {
        Subscription { msisdn: self.msisdn, ..(*self.subscription).clone() }
    }

    pub(super) fn set_subscription(&mut self, node: &mut Node, mut subscription: Subscription) {
        (self.msisdn, self.is_cancelled) = (subscription.msisdn.take(), false);
        self.subscription = node.subscriptions.share(Arc::new(subscription));
    }

    /// Does whatever has become possible. It runs after every input.
    ///
    /// An input only records what is so or what is wanted; these steps close the gap. That is why
    /// procedures that cross need few cases of their own.
    pub(super) fn advance(&mut self, node: &mut Node) {
        if self.needs_phone() && self.is_beyond_paging() {
            self.give_up_paging(node);
        }
        self.advance_departure(node);
        self.advance_detach(node);
        self.assign_rabs(node);
        self.advance_sm(node);
        self.assign_rabs(node);
        self.release_if_unused(node);
        for context in &mut self.contexts {
            context.program_relay(node);
        }
        self.update_downlinks(node);
        self.release_when_drained(node);
        self.page_if_needed(node);
    }

    /// Whether nothing is left that anything could refer to.
    pub(super) fn is_finished(&self) -> bool {
        matches!(
            (&self.registration, &self.mode),
            (Registration::Deregistered, Mode::Idle | Mode::Absent)
        ) && self.open_session_requests == 0
            && self.open_downlink_requests == 0
    }

    pub(super) fn pmm_state(&self) -> PmmState {
        match (self.is_registered(), self.is_connected()) {
            (false, _) => PmmState::Detached,
            (true, false) => PmmState::Idle,
            (true, true) => PmmState::Connected,
        }
    }

    pub(super) fn is_registered(&self) -> bool {
        matches!(self.registration, Registration::Registered)
    }

    pub(super) fn connected(&self) -> Option<&Connected> {
        if let Mode::Connected(connected) = &self.mode { Some(connected) } else { None }
    }

    pub(super) fn connected_mut(&mut self) -> Option<&mut Connected> {
        if let Mode::Connected(connected) = &mut self.mode { Some(connected) } else { None }
    }

    pub(super) fn is_connected(&self) -> bool {
        self.connected().is_some()
    }

    /// Sends a NAS message, if there is a connection to send it on.
    pub(super) fn send(&self, node: &mut Node, message: impl Into<nas::Message>) {
        if let Some(connected) = self.connected() {
            node.send_nas(connected.connection, message);
        }
    }

    pub(super) fn start(&self, node: &mut Node, timer: SubscriberTimer, duration: Duration) {
        node.start(Timer::Subscriber(self.key, timer), duration);
    }

    pub(super) fn stop(&self, node: &mut Node, timer: SubscriberTimer) {
        node.timers.stop(Timer::Subscriber(self.key, timer));
    }

    pub(super) fn context(&self, nsapi: Nsapi) -> Option<&PdpContext> {
        self.contexts.iter().find(|context| context.nsapi == nsapi)
    }

    pub(super) fn context_mut(&mut self, nsapi: Nsapi) -> Option<&mut PdpContext> {
        self.contexts.iter_mut().find(|context| context.nsapi == nsapi)
    }

    pub(super) fn context_with_ti(&self, ti: Ti) -> Option<&PdpContext> {
        self.contexts.iter().find(|context| context.ti == ti)
    }

    /// The session whose default bearer is `nsapi`.
    pub(super) fn session(&self, nsapi: Nsapi) -> Option<&Session> {
        self.sessions.iter().find(|session| session.handle.nsapi == nsapi)
    }

    pub(super) fn session_with_id(&self, id: SessionId) -> Option<&Session> {
        self.sessions.iter().find(|session| session.handle.id == id)
    }

    /// The session of a context, if its gateway is the sender of a request.
    pub(super) fn session_held_by(&self, origin: &Origin, nsapi: Nsapi) -> Option<SessionHandle> {
        Some(self.session(self.context(nsapi)?.session)?.handle).filter(|&it| origin.holds(it))
    }

    /// The sessions at the phone's Serving GW, oldest first.
    pub(super) fn s4_sessions(&self) -> impl DoubleEndedIterator<Item = SessionHandle> + use<'_> {
        let sessions = self.sessions.iter().map(|session| session.handle);
        sessions.filter(|session| session.interface == Interface::S4)
    }

    pub(super) fn session_mut(&mut self, nsapi: Nsapi) -> Option<&mut Session> {
        self.sessions.iter_mut().find(|session| session.handle.nsapi == nsapi)
    }
}

impl Node {
    pub(super) fn send_nas(&mut self, connection: ConnectionId, message: impl Into<nas::Message>) {
        self.send_ranap(connection, DirectTransfer::downlink(message.into().encode()));
    }

    pub(super) fn send_ranap(
        &mut self,
        connection: ConnectionId,
        message: impl Into<ranap::Message>,
    ) {
        self.iu.send(&mut self.env, connection, &message.into());
    }
}

impl Subscription {
    /// Why the subscriber gets no service at `location`, if that is so.
    pub(super) fn refusal(&self, location: Location) -> Option<GmmCause> {
        let lac = location.rai.lai.lac;
        match self.barring {
            Some(Barring::IllegalSubscriber) => Some(GmmCause::ILLEGAL_MS),
            Some(Barring::IllegalEquipment) => Some(GmmCause::ILLEGAL_ME),
            Some(Barring::PacketServices) => Some(GmmCause::GPRS_NOT_ALLOWED),
            Some(Barring::Plmn) => Some(GmmCause::PLMN_NOT_ALLOWED),
            None if self.forbidden_lacs.contains(&lac) => Some(GmmCause::LOCATION_AREA_NOT_ALLOWED),
            None if self.no_roaming_lacs.contains(&lac) => Some(GmmCause::ROAMING_NOT_ALLOWED),
            None => None,
        }
    }
}
