//! The S4-SGSN (TS 23.060; TS 24.008).
//!
//! An input is routed to an Iu [`connection`] that is still proving whose it is, or to a
//! [`subscriber`]. Each procedure is a file of methods on that subscriber, and reaches everything
//! else through the `Node` that it is lent.

mod absence;
mod config;
mod connection;
mod context;
mod downlink;
mod drain;
mod gateway;
mod gmm;
pub mod hlr;
mod iu_release;
mod management;
mod negotiation;
mod overload;
mod pace;
mod paging;
mod pool;
mod qos;
mod rab;
mod record;
mod relay;
mod restoration;
mod selection;
mod sm;
mod subscriber;
mod table;
mod timer;
mod usage;
mod view;

use std::{
    collections::BTreeSet,
    net::SocketAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use foldhash::{HashMap, HashSet};
use s4gw_forwarding::Report;
use s4gw_wire::{
    Apn, Imsi, Ptmsi,
    nas::{GmmCause, NetworkDetachType, Ti},
    ranap::Cause,
};

pub use config::{
    ApnConfig, Config, DirectTunnel, Paging, RabFailureAction, RabFailurePolicy, Security,
    Throttle, TimerValues,
};
pub use management::{Command, CommandError};
pub use pool::{Pool, PoolError};
pub use selection::Candidate;
pub use view::{Census, ContextView, Filter, Resources, SubscriberView};

use self::{
    connection::Connection,
    gateway::{Gateway, Obstacle, Origin, Reply, Request, SessionHandle},
    relay::Relays,
    subscriber::{Subscriber, SubscriberKey},
    table::Subscribers,
    timer::{SubscriberTimer, Timer},
};
use crate::{
    Action, Counters, LinkId, Seed,
    env::Env,
    iu::{self, ConnectionId, Iu},
    recent::Recent,
    record::Addresses,
    timers::Timers,
};

/// Timers that expire together take turns with other inputs. The rest stay due.
const TIMERS_AT_ONCE: usize = 1024;

/// The SGSN role. The [crate's documentation](crate) gives the order of calls.
pub struct Sgsn {
    node: Node,
    subscribers: Subscribers,
}

/// All of the SGSN but its subscribers.
struct Node {
    config: Config,
    env: Env,
    iu: Iu,
    gateway: Gateway,
    timers: Timers<Timer>,
    absences: absence::Absences,
    subscriptions: Recent<Arc<hlr::Subscription>>,
    apns: Recent<Apn>,
    connections: HashMap<ConnectionId, Connection>,
    /// Whose each connection claims to be, from when it says so until it proves it or ends.
    claims: HashMap<ConnectionId, Imsi>,
    /// The connections whose RNC allows no bit rate above 16 Mbit/s.
    release_6_connections: HashSet<ConnectionId>,
    ptmsis: HashMap<Ptmsi, SubscriberKey>,
    relays: Relays,
    addresses: Addresses,
    phones_being_paged: usize,
    /// Those of them whose last Paging no RNC could be sent.
    unpaged: BTreeSet<SubscriberKey>,
    resting: selection::Resting,
    drain: Option<drain::Progress>,
    load: overload::Load,
    queues: pace::Queues,
    last_serial: u64,
}

impl Node {
    fn start(&mut self, timer: Timer, duration: Duration) {
        self.timers.start(timer, self.env.now + duration);
    }

    /// A number that this run has not used.
    fn next_serial(&mut self) -> u64 {
        self.last_serial += 1;
        self.last_serial
    }
}

impl Sgsn {
    pub fn new(config: Config, now: Instant, seed: Seed) -> Self {
        let mut env = Env::new(now, seed);
        let capacity = config.pool.map_or(u32::MAX, |pool| pool.capacity());
        let subscribers = Subscribers::new(config.max_subscribers.min(capacity));
        let node = Node {
            iu: Iu::new(config.iu.clone()),
            gateway: Gateway::new(&mut env, &config),
            timers: Timers::default(),
            absences: absence::Absences::new(now),
            subscriptions: Recent::default(),
            apns: Recent::default(),
            connections: HashMap::default(),
            ptmsis: HashMap::default(),
            relays: Relays::new(config.teids.clone()),
            addresses: Addresses::new(config.gtpc_address, config.gtpu_address),
            phones_being_paged: 0,
            unpaged: BTreeSet::new(),
            resting: selection::Resting::default(),
            drain: None,
            load: overload::Load::default(),
            queues: pace::Queues::default(),
            claims: HashMap::default(),
            release_6_connections: HashSet::default(),
            last_serial: 0,
            config,
            env,
        };
        Self { node, subscribers }
    }

    /// A transport association is ready for M3UA.
    pub fn handle_link_up(&mut self, now: Instant, link: LinkId, origin: iu::LinkOrigin) {
        self.handle(now, |Self { node, .. }| node.iu.handle_link_up(&mut node.env, link, origin));
    }

    pub fn handle_link_down(&mut self, now: Instant, link: LinkId) {
        self.handle(now, |Self { node, .. }| node.iu.handle_link_down(&mut node.env, link));
    }

    /// One M3UA message.
    pub fn handle_iu(&mut self, now: Instant, link: LinkId, message: &[u8]) {
        self.handle(now, |Self { node, .. }| node.iu.handle_message(&mut node.env, link, message));
    }

    pub fn handle_gtpc(&mut self, now: Instant, from: SocketAddr, datagram: &[u8]) {
        self.handle(now, |Self { node, .. }| {
            node.gateway.handle_datagram(&mut node.env, from, datagram)
        });
    }

    /// News from the dataplane. A report about another role's rule is ignored.
    pub fn handle_report(&mut self, now: Instant, report: Report) {
        if let Some((key, nsapi)) = self.node.relays.owner(report) {
            self.handle(now, |sgsn| {
                sgsn.update(key, |subscriber, node| subscriber.on_relay_report(node, nsapi, report))
            });
        }
    }

    pub fn handle_hlr(&mut self, now: Instant, message: hlr::Message) {
        self.handle(now, |sgsn| match message {
            hlr::Message::Vector(ticket, vector) => {
                sgsn.step_admission(ticket.connection, gmm::Input::Vector(ticket, vector));
            }
            hlr::Message::Subscription(ticket, subscription) => {
                sgsn.step_admission(
                    ticket.connection,
                    gmm::Input::Subscription(ticket, subscription),
                );
            }
            hlr::Message::Changed(imsi, subscription) => {
                if let Some(key) = sgsn.registered(imsi).map(|subscriber| subscriber.key) {
                    sgsn.update(key, |subscriber, node| {
                        subscriber.on_subscription(node, subscription)
                    });
                }
            }
            hlr::Message::Amended(imsi, amendment) => {
                if let Some(key) = sgsn.registered(imsi).map(|subscriber| subscriber.key) {
                    sgsn.update(key, |subscriber, node| {
                        let mut subscription = subscriber.whole_subscription();
                        subscription.amend(amendment);
                        subscriber.on_subscription(node, subscription)
                    });
                }
            }
            hlr::Message::Moved(imsi) => {
                if let Some(key) = sgsn.subscribers.by_imsi(imsi).map(|subscriber| subscriber.key) {
                    sgsn.update(key, |subscriber, node| {
                        subscriber.is_cancelled = true;
                        subscriber.deregister(node);
                    });
                }
            }
            hlr::Message::Withdrawn(imsi) => {
                if let Some(key) = sgsn.registered(imsi).map(|subscriber| subscriber.key) {
                    sgsn.update(key, |subscriber, node| {
                        subscriber.is_cancelled = true;
                        subscriber.detach(
                            node,
                            NetworkDetachType::ReattachNotRequired,
                            Some(GmmCause::GPRS_NOT_ALLOWED),
                        );
                    });
                }
            }
        });
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        self.handle(now, |Self { node, .. }| {
            node.iu.handle_timeout(&mut node.env);
            node.gateway.handle_timeout(&mut node.env);
        });
        for _ in 0..TIMERS_AT_ONCE {
            let Some(key) = self.node.absences.pop_expired(now) else { break };
            self.handle(now, |sgsn| sgsn.update(key, Subscriber::on_absence));
        }
        for _ in 0..TIMERS_AT_ONCE {
            let Some(timer) = self.node.timers.pop_expired(now) else { return };
            self.handle(now, |sgsn| match timer {
                Timer::Connection(id) => sgsn.on_connection_timeout(id),
                Timer::Subscriber(key, timer) => {
                    sgsn.update(key, |subscriber, node| subscriber.on_timeout(node, timer));
                }
                Timer::Drain => sgsn.drain_batch(),
                Timer::Pace => sgsn.take_turns(),
            });
        }
    }

    pub fn poll_action(&mut self) -> Option<Action> {
        self.node.env.poll_action()
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let Node { timers, absences, iu, gateway, .. } = &self.node;
        [
            timers.next_deadline(),
            absences.next_deadline(),
            iu.poll_timeout(),
            gateway.poll_timeout(),
        ]
        .into_iter()
        .flatten()
        .min()
    }

    pub fn counters(&self) -> &Counters {
        &self.node.env.counters
    }

    /// Takes an input, and then all that it has stirred up in the layers below.
    fn handle<T>(&mut self, now: Instant, input: impl FnOnce(&mut Self) -> T) -> T {
        self.node.env.now = now;
        let result = input(self);
        loop {
            if let Some(event) = self.node.iu.poll_event() {
                self.on_iu_event(event);
            } else if let Some(event) = self.node.gateway.poll_event(&mut self.node.env) {
                self.on_gateway_event(event);
            } else {
                return result;
            }
        }
    }

    fn on_iu_event(&mut self, event: iu::Event) {
        match event {
            iu::Event::Requested(request) => self.on_connection_request(request),
            iu::Event::Connected { connection, rnc, rai, message } => {
                self.on_connected(connection, rnc, rai, &message)
            }
            iu::Event::Message { connection, message } => self.on_ranap(connection, message),
            iu::Event::Disconnected { connection } => self.on_connection_lost(connection),
            iu::Event::RncReachable(rnc) => self.resume_paging(rnc),
            // Their connections are reported one by one, and the contexts are preserved.
            iu::Event::RncReset(_) | iu::Event::RncUnreachable(_) => {}
        }
    }

    fn on_gateway_event(&mut self, event: gateway::Event) {
        match event {
            gateway::Event::Reply(key, reply) => {
                self.update(key, |subscriber, node| subscriber.on_reply(node, reply));
            }
            gateway::Event::Request(origin, request) => {
                // Only the gateway that holds a subscriber's sessions may ask for anything.
                let key = origin.subscriber();
                let subscriber =
                    self.subscribers.get(key).filter(|it| origin.may_be_about(it.imsi));
                let session = subscriber.and_then(|it| it.session_of(&origin));
                match session.map(|session| session.peer.teid) {
                    Some(teid) => drop(self.update(key, |subscriber, node| {
                        subscriber.on_request(node, origin.at(teid), request)
                    })),
                    None => self.node.gateway.refuse(
                        &mut self.node.env,
                        origin,
                        Obstacle::UnknownContext,
                    ),
                }
            }
            gateway::Event::Restarted(interface, gateway) => {
                self.on_gateway_lost(interface, gateway)
            }
            gateway::Event::Gone(interface, gateway) => {
                self.node.rest(gateway);
                self.on_gateway_lost(interface, gateway);
            }
            gateway::Event::Notice { origin, from, imsi, notice } => {
                self.on_notice(origin, from, imsi, notice)
            }
        }
    }

    fn update<T>(
        &mut self,
        key: SubscriberKey,
        change: impl FnOnce(&mut Subscriber, &mut Node) -> T,
    ) -> Option<T> {
        self.subscribers.update(&mut self.node, key, change)
    }
}

impl Subscriber {
    fn on_reply(&mut self, node: &mut Node, reply: Reply) {
        match reply {
            Reply::Created(id, result) => self.on_created(node, id, result),
            Reply::Deleted => self.close_session_request(),
            Reply::DownlinkSet { session, lost, reporting } => {
                self.on_downlink_set(node, session, lost, reporting)
            }
            Reply::DownlinkReleased { lost, newest } => {
                self.on_downlink_released(node, lost, newest)
            }
            Reply::WishRefused(pti, rejection) => self.on_wish_refused(node, pti, &rejection),
            Reply::SecondaryCreated { session, nsapi, pti, result } => {
                self.on_secondary_created(node, session, nsapi, pti, result)
            }
            Reply::Updated { session, nsapi, result } => {
                self.on_updated(node, session, nsapi, result)
            }
            Reply::Renegotiated { session, nsapi, pti, result } => {
                self.on_renegotiated(node, session, nsapi, pti, result)
            }
        }
    }

    /// The session at whose TEID a request is answered, if its sender holds one.
    fn session_of(&self, origin: &Origin) -> Option<SessionHandle> {
        let mut sessions = self.sessions.iter().map(|session| session.handle);
        match origin.context() {
            Some(nsapi) => self.session_held_by(origin, nsapi),
            None => sessions.rfind(|&session| origin.holds(session)),
        }
    }

    fn on_request(&mut self, node: &mut Node, origin: Origin, request: Option<Request>) {
        match request {
            Some(Request::DownlinkData { named, after_error }) => {
                self.on_downlink_data(node, origin, named, after_error)
            }
            Some(Request::Change(change)) => self.on_bearer_change(node, origin, change),
            Some(Request::TunnelLost(nsapi)) => self.on_tunnel_lost(node, origin, nsapi),
            Some(Request::Delete { nsapis, tear_down, cause, pco }) => {
                self.on_delete_bearers(node, origin, nsapis, tear_down, cause, pco)
            }
            None => node.gateway.refuse(&mut node.env, origin, Obstacle::UnknownContext),
        }
    }

    fn on_timeout(&mut self, node: &mut Node, timer: SubscriberTimer) {
        match timer {
            SubscriberTimer::T3313 => self.on_t3313(node),
            SubscriberTimer::T3322 => self.on_t3322(node),
            SubscriberTimer::T3350 => self.on_t3350(node),
            SubscriberTimer::SessionManagement { value, flag } => {
                self.drive(node, Ti { value, flag }, sm::Input::Expired)
            }
            SubscriberTimer::RabAssignment => self.on_rab_timeout(node),
            SubscriberTimer::Drain => self.on_drained(node),
            SubscriberTimer::UnusedConnection => self.release_iu(node, Cause::USER_INACTIVITY),
        }
    }
}
