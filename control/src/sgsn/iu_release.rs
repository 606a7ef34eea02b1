//! The two ends of a subscriber's Iu connection: binding to it, and Iu release (TS 23.060 12.7.3;
//! TS 25.413 8.4 and 8.5).
//!
//! The gateway is told to buffer before the RNC is told to release, so no packet falls between.

use std::{
    mem,
    time::{Duration, Instant},
};

use s4gw_wire::{
    nas::NsapiSet,
    ranap::{Cause, CommonId, IuReleaseCommand},
};

use super::{
    Node, Timer,
    connection::{CONNECTION_LOST, Connection},
    context::PdpContext,
    gmm::Confirmation,
    pool::Departure,
    sm::Input,
    subscriber::{Connected, Mode, Registration, Subscriber, SubscriberKey},
    timer::SubscriberTimer,
};
use crate::{
    Failure, Party, Procedure,
    iu::{ConnectionId, RncId},
};

/// Long enough for a gateway that is well. One that is not must not hold the radio.
const DRAIN_LIMIT: Duration = Duration::from_millis(500);

impl Subscriber {
    /// Enters PMM-CONNECTED on a connection that has proved whose it is. Any other is released.
    pub(super) fn connect(
        &mut self,
        node: &mut Node,
        connection: ConnectionId,
        rnc: RncId,
        requested: Instant,
    ) {
        self.abandon_connection(node);
        if let Mode::Paging { since, .. } = self.mode {
            node.env.conclude(self.imsi, Procedure::Paging, since, Ok(()));
        }
        self.stop_paging(node);
        self.stop_absence();
        self.mode = Mode::Connected(Box::new(Connected {
            connection,
            rnc,
            wanted_by_phone: false,
            awaited_rabs: NsapiSet::EMPTY,
            spent_rabs: NsapiSet::EMPTY,
            ending_rabs: NsapiSet::EMPTY,
            confirmation: None,
            opened: requested,
            requested,
            rabs_requested: requested,
        }));
        node.connections.insert(connection, Connection::Serving(self.key));
        node.claims.remove(&connection);
        node.iu.vouch_for(connection);
        self.predates_release_7 = node.release_6_connections.contains(&connection);
        node.send_ranap(connection, CommonId::new(self.imsi));
    }

    /// Releases a connection that the phone has left, without waiting for anything.
    pub(super) fn abandon_connection(&mut self, node: &mut Node) {
        match self.mode {
            Mode::Connected(ref connected) => {
                node.release(connected.connection, Cause::NORMAL_RELEASE, None)
            }
            Mode::Draining { connection, cause } => node.release(connection, cause, None),
            Mode::Releasing(connection) => {
                node.connections.insert(connection, Connection::Releasing(None));
            }
            Mode::Idle | Mode::Absent | Mode::Paging { .. } => return,
        }
        self.on_disconnected(node);
    }

    /// Gives up the connection, which stays open for a new attach, without its RABs.
    pub(super) fn hand_back_connection(&mut self, node: &mut Node) {
        let held = self.contexts.iter().filter(|context| context.has_or_awaits_rab());
        let held: NsapiSet = held.map(|context| context.nsapi).collect();
        if let Some(connected) = self.connected() {
            node.release_rabs(
                connected.connection,
                held.iter().chain(connected.spent_rabs.iter()).collect(),
            );
        }
        self.on_disconnected(node);
    }

    pub(super) fn on_iu_release_request(&mut self, node: &mut Node, cause: Cause) {
        let rabs = self.established_rabs();
        self.release_iu(node, cause);
        for nsapi in rabs.iter() {
            self.on_rab_lost(node, nsapi, cause);
        }
    }

    /// Starts an orderly release.
    pub(super) fn release_iu(&mut self, node: &mut Node, cause: Cause) {
        if let Some(&Connected { connection, .. }) = self.connected() {
            self.leave_connected(node, Mode::Draining { connection, cause });
            self.start(node, SubscriberTimer::Drain, DRAIN_LIMIT);
        }
    }

    /// Whether the connection carries no RAB and no procedure.
    pub(super) fn is_unused(&self) -> bool {
        self.connected().is_some_and(|connected| connected.confirmation.is_none())
            && !matches!(self.registration, Registration::DeregisteredInitiated(_))
            && self.procedures.is_empty()
            && self.contexts.iter().all(|context| {
                context.rab.is_none() && context.rab_is_settled() && !context.data_waiting
            })
    }

    /// Whether the connection is unused, and is not being kept for the phone.
    pub(super) fn is_due_for_release(&self) -> bool {
        let wanted = self.connected().is_some_and(|connected| connected.wanted_by_phone);
        self.is_unused() && !(wanted && self.is_registered())
    }

    /// A connection with a RAB is never released for being quiet: only the RNC sees its traffic.
    pub(super) fn release_if_unused(&mut self, node: &mut Node) {
        if !self.is_connected() {
            return;
        }
        let timer = Timer::Subscriber(self.key, SubscriberTimer::UnusedConnection);
        if !self.is_unused() {
            node.timers.stop(timer);
        } else if self.is_due_for_release() {
            self.release_iu(node, Cause::NORMAL_RELEASE);
        } else if !node.timers.is_running(timer) {
            node.start(timer, node.config.timers.unused_connection);
        }
    }

    pub(super) fn release_when_drained(&mut self, node: &mut Node) {
        if self.downlinks_are_current(node) {
            self.on_drained(node);
        }
    }

    pub(super) fn on_drained(&mut self, node: &mut Node) {
        if let Mode::Draining { connection, cause } = self.mode {
            self.stop(node, SubscriberTimer::Drain);
            self.mode = Mode::Releasing(connection);
            node.release(connection, cause, Some(self.key));
        }
    }

    /// Enters PMM-IDLE, however the connection ended.
    pub(super) fn on_disconnected(&mut self, node: &mut Node) {
        self.leave_connected(node, Mode::Idle);
        self.stop(node, SubscriberTimer::Drain);
        self.start_absence(node);
    }

    fn leave_connected(&mut self, node: &mut Node, next: Mode) {
        let Mode::Connected(connected) = mem::replace(&mut self.mode, next) else { return };
        for timer in [
            SubscriberTimer::T3350,
            SubscriberTimer::RabAssignment,
            SubscriberTimer::UnusedConnection,
        ] {
            self.stop(node, timer);
        }
        // The phone may not have heard.
        self.departure = self.departure.map(|_| Departure::Due);
        self.contexts.iter_mut().for_each(PdpContext::forget_rab);
        self.tell_procedures(node, || Input::ConnectionLost);
        // An attach or a detach ends with its connection (TS 24.008 4.7.3.1.6 a and 4.7.4.2.4 b).
        self.end_detach(node, Err(CONNECTION_LOST));
        if connected.confirmation.as_ref().is_some_and(Confirmation::is_attach) {
            let failure =
                Failure::new(Party::Phone, "the phone did not confirm with Attach Complete");
            node.env.conclude(self.imsi, Procedure::Attach, connected.requested, Err(failure));
            self.deregister(node);
        }
    }
}

impl Node {
    /// Sends Iu Release Command. `owner` goes idle when the release is complete.
    pub(super) fn release(
        &mut self,
        connection: ConnectionId,
        cause: Cause,
        owner: Option<SubscriberKey>,
    ) {
        self.send_ranap(connection, IuReleaseCommand::new(cause));
        self.connections.insert(connection, Connection::Releasing(owner));
        self.start(Timer::Connection(connection), self.config.timers.rnc_response);
    }
}
