//! What is refused when there is too much to do (TS 23.060 5.3.6; TS 25.413 8.25).
//!
//! Only the start of a procedure is ever refused, and where possible before it has a connection:
//! Connection Refused is one message, while a reject and a release cost half of what serving does.
//! The phone then tries again within seconds. Only an attach is given a back-off timer, since a
//! phone takes any that is not integrity protected as 15 to 30 minutes (TS 24.008 4.7.3.1.4).

use std::{
    collections::HashMap,
    ops::RangeInclusive,
    time::{Duration, Instant},
};

use rand::Rng;
use s4gw_wire::{
    nas::{self, AttachReject, Direction, Gmm, GmmCause, GprsTimer, ServiceType, SmCause},
    ranap::DirectTransfer,
};

use super::{
    Node, Sgsn, Timer,
    connection::Connection,
    pace::Pace,
    subscriber::{Mode, Subscriber},
};
use crate::{
    Counter, Failure, Party,
    iu::{ConnectionId, ConnectionRequest, RncId},
};

const ACTIVATIONS: Counter =
    Counter::new("shed_activations", "PDP context activations refused for load or a shutdown");
const STORE_FULL: Counter =
    Counter::new("shed_store_full", "Attaches and activations refused because the store is full");

/// An overload begins with a backlog of this.
const BEHIND: Duration = Duration::from_millis(200);
/// One that lasts less than this is a burst, and is served.
const ONSET: Duration = Duration::from_millis(300);
/// An overload is over after this long without a backlog.
const CALM: Duration = Duration::from_secs(1);
/// With so many requests open, a register that has become slow is asked for no more.
const BUSY_REGISTER: usize = 256;
/// Half of what the register's queue holds.
const FULL_REGISTER: usize = 2048;
/// Attach Rejects a second that get a connection of their own. The rest ride on Connection Refused,
/// which an RNC need not pass on.
const REJECT_RATE: u32 = 100;
/// The same while requests are refused too, when each such reject takes a request's place.
const SEVERE_REJECT_RATE: u32 = 10;
/// T3346, in minutes.
const BACK_OFF: RangeInclusive<u64> = 1..=15;
/// An activation that comes this soon is what its connection was admitted for.
const SEQUEL: Duration = Duration::from_secs(5);

/// What a phone opens a connection for. The first is refused first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Priority {
    Attach,
    /// An update, an activation, or a Service Request of the phone's own.
    Request,
    /// Also a detach, which frees more than it costs.
    PagingResponse,
}

/// When a [`Priority`] is refused.
struct Limits {
    /// Far enough apart that the work let in below one does not reach the next.
    backlog: Duration,
    open_at_gateways: usize,
    /// Its share of the room for unauthenticated connections, in eighths.
    eighths: u64,
    counter: Counter,
}

impl Priority {
    const fn limits(self) -> Limits {
        match self {
            Self::Attach => Limits {
                backlog: Duration::from_millis(20),
                open_at_gateways: 8192,
                eighths: 6,
                counter: Counter::new("shed_attaches", "Attaches refused for load or a shutdown"),
            },
            Self::Request => Limits {
                backlog: Duration::from_millis(100),
                open_at_gateways: 16_384,
                eighths: 7,
                counter: Counter::new(
                    "shed_requests",
                    "Updates and Service Requests refused for load or a shutdown",
                ),
            },
            Self::PagingResponse => Limits {
                backlog: Duration::from_secs(3),
                open_at_gateways: 65_536,
                eighths: 8,
                counter: Counter::new(
                    "shed_paging_responses",
                    "Paging responses, detaches and empty connection requests refused for load",
                ),
            },
        }
    }
}

/// All that is known of the load.
#[derive(Debug, Default)]
pub(super) struct Load {
    backlog: Duration,
    /// Since when the backlog has been long enough to begin an overload.
    behind_since: Option<Instant>,
    overloaded_until: Option<Instant>,
    /// Refusing requests drains the backlog for a moment. That is no room for an attach, which
    /// costs what several of them do.
    severe_until: Option<Instant>,
    /// When each open request to the register was made.
    at_register: HashMap<ConnectionId, Instant>,
    /// How long the last one took.
    register_delay: Duration,
    rejects: Pace,
    is_store_full: bool,
    is_winding_down: bool,
}

impl Load {
    pub(super) fn note_question(&mut self, now: Instant, connection: ConnectionId) {
        self.at_register.insert(connection, now);
    }

    /// The connection does not wait for the register, or does so no longer.
    pub(super) fn note_answer(&mut self, now: Instant, connection: ConnectionId) {
        if let Some(asked) = self.at_register.remove(&connection) {
            self.register_delay = now.saturating_duration_since(asked);
        }
    }
}

impl Sgsn {
    /// Says how long the inputs that follow may have waited: the time since all Iu links were last
    /// read to their end. Call it once for each round of reading.
    pub fn set_backlog(&mut self, now: Instant, backlog: Duration) {
        let load = &mut self.node.load;
        let is_behind = backlog >= BEHIND;
        load.behind_since = is_behind.then(|| load.behind_since.unwrap_or(now));
        let begins = load.behind_since.is_some_and(|since| now >= since + ONSET);
        let was_overloaded = load.overloaded_until.is_some();
        if begins || (was_overloaded && backlog >= Priority::Attach.limits().backlog) {
            load.overloaded_until = Some(now + CALM);
        }
        load.overloaded_until.take_if(|until| *until <= now);
        load.backlog = load.overloaded_until.map_or(Duration::ZERO, |_| backlog);
        load.severe_until.take_if(|until| *until <= now);
        if load.backlog >= Priority::Request.limits().backlog {
            load.severe_until = Some(now + CALM);
        }
        match (was_overloaded, load.overloaded_until) {
            (false, Some(_)) => tracing::warn!("overloaded: refusing some new procedures"),
            (true, None) => tracing::info!("the overload is over"),
            _ => {}
        }
    }

    /// While the store is full, attaches get GMM cause #22 and activations SM cause #26.
    pub fn set_store_full(&mut self, is_full: bool) {
        self.node.load.is_store_full = is_full;
    }

    /// From now on, refuses all that phones begin but detaches, in ways that make them try again
    /// soon. Paging and a drain stop, but a phone that has been paged may still answer.
    pub fn wind_down(&mut self, now: Instant) {
        self.node.env.now = now;
        self.node.load.is_winding_down = true;
        self.node.timers.stop(Timer::Drain);
    }

    /// Whether no procedure is under way with an RNC, a gateway or the register. Paging is none.
    /// It looks at every connection.
    pub fn is_settled(&self) -> bool {
        self.node.gateway.open_transactions() == 0
            && self.node.connections.values().all(|connection| match connection {
                Connection::Serving(key) => {
                    self.subscribers.get(*key).is_none_or(Subscriber::is_at_rest)
                }
                Connection::Releasing(owner) => owner.is_none(),
                Connection::Admitting(_) => false,
            })
    }

    pub(super) fn on_connection_request(&mut self, request: ConnectionRequest) {
        let rnc = request.rnc();
        // Without a message it may be anything, and is judged again when that comes.
        let priority = |nas| self.priority(nas);
        let refused = (!self.node.has_room(rnc, Priority::Attach, 1) || self.node.is_strained())
            .then(|| request.nas().map_or(Priority::PagingResponse, priority))
            .filter(|&priority| self.node.refuses(rnc, priority, 1));
        let node = &mut self.node;
        let Some(priority) = refused else { return node.iu.confirm(&mut node.env, request) };
        let backs_off = priority == Priority::Attach && !node.load.is_winding_down;
        let rate = node.load.severe_until.map_or(REJECT_RATE, |_| SEVERE_REJECT_RATE);
        if backs_off
            && node.has_room(rnc, priority, 1)
            && node.load.rejects.take(node.env.now, rate)
        {
            return node.iu.confirm(&mut node.env, request);
        }
        node.note_refusal(rnc, priority);
        let reject = backs_off.then(|| {
            let t3346 = Some(node.back_off());
            let reject = AttachReject { t3346, ..AttachReject::new(GmmCause::CONGESTION) };
            DirectTransfer::downlink(nas::Message::from(reject).encode()).into()
        });
        node.iu.decline(&mut node.env, &request, reject);
    }

    /// Releases a new connection if it is refused, and says so. An attach is left to be rejected.
    pub(super) fn shed_connection(&mut self, id: ConnectionId, rnc: RncId, nas: &[u8]) -> bool {
        if !self.node.refuses(rnc, Priority::Request, 0) {
            return false;
        }
        let priority = self.priority(nas);
        let is_shed = priority != Priority::Attach && self.node.refuses(rnc, priority, 0);
        if is_shed {
            self.node.note_refusal(rnc, priority);
            self.node.iu.disconnect(&mut self.node.env, id);
        }
        is_shed
    }

    fn priority(&self, nas: &[u8]) -> Priority {
        let is_paged = |ptmsi| {
            let subscriber = self.node.ptmsis.get(&ptmsi).and_then(|&it| self.subscribers.get(it));
            subscriber.is_some_and(|it| matches!(it.mode, Mode::Paging { .. }))
        };
        match nas::Message::decode(nas, Direction::Uplink) {
            Ok(nas::Message::Gmm(Gmm::AttachRequest(_))) => Priority::Attach,
            Ok(nas::Message::Gmm(Gmm::MsDetachRequest(_))) => Priority::PagingResponse,
            Ok(nas::Message::Gmm(Gmm::ServiceRequest(request)))
                if request.service_type == ServiceType::PagingResponse
                    && is_paged(request.ptmsi) =>
            {
                Priority::PagingResponse
            }
            _ => Priority::Request,
        }
    }
}

impl Node {
    /// The cause and the reason, if an attach is to be rejected.
    pub(super) fn shed_attach(&mut self, rnc: RncId) -> Option<(GmmCause, Failure)> {
        if self.load.is_store_full {
            self.env.count(STORE_FULL);
            return Some((GmmCause::CONGESTION, FULL));
        }
        self.refuses(rnc, Priority::Attach, 0).then(|| {
            self.note_refusal(rnc, Priority::Attach);
            match self.load.is_winding_down {
                true => (GmmCause::NETWORK_FAILURE, STOPPING),
                false => (GmmCause::CONGESTION, OVERLOADED),
            }
        })
    }

    /// Whether phones are to wait unpaged, since their answers would soon have to be refused.
    pub(super) fn holds_paging(&self) -> bool {
        self.load.is_winding_down
            || self.load.backlog >= Priority::PagingResponse.limits().backlog / 3
    }

    /// A value of T3346. They differ, so that the phones do not come back together.
    pub(super) fn back_off(&mut self) -> GprsTimer {
        GprsTimer::from_duration(Duration::from_mins(self.env.rng.random_range(BACK_OFF)))
    }

    /// `new` is how many connections the request would add.
    fn refuses(&self, rnc: RncId, priority: Priority, new: u64) -> bool {
        !self.has_room(rnc, priority, new)
            || self.is_overloaded(priority)
            || (self.load.is_winding_down && priority < Priority::PagingResponse)
    }

    fn is_strained(&self) -> bool {
        self.load.is_winding_down || self.is_overloaded(Priority::Attach)
    }

    fn is_overloaded(&self, priority: Priority) -> bool {
        let (load, limits) = (&self.load, priority.limits());
        let is_slow = load.register_delay >= self.config.timers.hlr_response / 10;
        let most_at_register = if is_slow { BUSY_REGISTER } else { FULL_REGISTER };
        let bars_attaches =
            load.severe_until.is_some() || load.at_register.len() >= most_at_register;
        load.backlog >= limits.backlog
            || self.gateway.open_transactions() >= limits.open_at_gateways
            || (priority == Priority::Attach && bars_attaches)
    }

    /// An RNC's own connections count twice, so it can take only half of what the others leave.
    fn has_room(&self, rnc: RncId, priority: Priority, new: u64) -> bool {
        let (all, own) = self.iu.unauthenticated(rnc);
        let room = u64::from(self.config.iu.max_unauthenticated) * priority.limits().eighths / 8;
        u64::from(all) + u64::from(own) + 2 * new <= room
    }

    fn note_refusal(&mut self, rnc: RncId, priority: Priority) {
        self.env.count(priority.limits().counter);
        if !self.load.is_winding_down {
            self.iu.tell_of_overload(&mut self.env, rnc);
        }
    }
}

const OVERLOADED: Failure = Failure::new(Party::Sgsn, "the node is overloaded");
const STOPPING: Failure = Failure::new(Party::Sgsn, "the node is stopping");
const FULL: Failure = Failure::new(Party::Sgsn, "the store is full");

impl Subscriber {
    /// The cause, if an activation is to be rejected. The refusal is reported.
    pub(super) fn shed_activation(
        &self,
        node: &mut Node,
        procedure: crate::Procedure,
    ) -> Option<SmCause> {
        let now = node.env.now;
        let is_sequel = self.connected().is_some_and(|it| now < it.requested + SEQUEL);
        let (counter, failure) = if node.load.is_store_full {
            (STORE_FULL, FULL)
        } else if node.load.is_winding_down {
            (ACTIVATIONS, STOPPING)
        } else if !is_sequel && node.is_overloaded(Priority::Request) {
            (ACTIVATIONS, OVERLOADED)
        } else {
            return None;
        };
        let cause = SmCause::INSUFFICIENT_RESOURCES;
        node.env.count(counter);
        node.env.conclude(self.imsi, procedure, now, Err(failure.telling(cause)));
        Some(cause)
    }

    fn is_at_rest(&self) -> bool {
        self.is_registered()
            && self.procedures.is_empty()
            && self.connected().is_some_and(|connected| connected.confirmation.is_none())
            && self.contexts.iter().all(|context| context.rab_is_settled())
    }
}
