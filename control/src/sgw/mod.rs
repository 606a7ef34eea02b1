//! The Serving GW role (TS 23.401 4.4.3.2; TS 23.060 5.4.1).
//!
//! It serves SGSNs on S4 and MMEs on S11. A session goes to a P-GW over S5/S8, unless its APN is
//! broken out here. Each procedure has a file, named as TS 29.274 names its messages.

mod breakout;
mod command;
mod config;
mod context;
mod create_bearer;
mod create_session;
mod delete_bearer;
mod delete_session;
mod modify_bearer;
mod notification;
mod pool;
mod record;
mod relay;
mod release_access_bearers;
mod repeats;
mod restoration;
mod tunnels;
mod update_bearer;
mod view;

use std::{
    collections::VecDeque,
    net::{IpAddr, SocketAddr},
    time::Instant,
};

pub use config::{Breakout, Config, ConfigError};
use foldhash::HashMap;
use s4gw_forwarding::Report;
use s4gw_wire::{
    Apn, Imsi, Nsapi, Teid,
    gtpv2::{Cause, CauseIe, IeId, IeType, Message, MessageType},
};
use tracing::debug;
pub use view::{BearerView, Filter, Resources, SessionView};

use self::{
    breakout::Networks,
    context::{BearerId, Session, SessionId, Ue, UeId},
    notification::SgsnPolicy,
    relay::Origin,
    tunnels::Tunnels,
};
use crate::{
    Action, Counter, Counters, Seed,
    env::Env,
    gtpc::{Endpoint, Event, Incoming},
    recent::Recent,
    record::{Addresses, Watched},
    timers::Timers,
};

const REJECTED: Counter = Counter::new("sgw_requests_rejected", "Requests that the SGW rejected");
const UNTRUSTED: Counter =
    Counter::new("sgw_untrusted_requests", "Requests dropped because of where they came from");
const UNEXPECTED: Counter =
    Counter::new("sgw_unexpected_messages", "Requests of a type that no SGW receives");

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Timer {
    /// The Data Notification Delay, and then the guard time within which the phone must be back.
    Paging(UeId),
    /// The wait for the first Modify Bearer of a session.
    Awaited(SessionId),
    /// The next batch of sessions that a peer has lost.
    Teardown,
}

/// What a request of ours is part of. The context that it names may be gone when the reply comes.
#[derive(Debug)]
enum Token {
    CreateSession {
        origin: Origin,
        bearer: BearerId,
        ebi: Nsapi,
    },
    ModifyBearer(Box<modify_bearer::Report>),
    DeleteSession(Origin),
    Notification(UeId, Instant),
    CreateBearer(create_bearer::Creation),
    UpdateBearer(Box<update_bearer::Update>),
    DeleteBearer(Box<delete_bearer::Deletion>),
    Command {
        origin: Origin,
        command: Box<Message>,
    },
    /// The SGSN is told of a bearer that is gone here.
    Loss(Imsi, Nsapi),
    /// The reply changes nothing.
    Unheeded,
}

/// A Serving GW. The crate's documentation gives the order of calls.
#[derive(Debug)]
pub struct Sgw {
    config: Config,
    env: Env,
    gtpc: Endpoint<Token>,
    timers: Timers<Timer>,
    ues: Watched<Ue>,
    by_imsi: HashMap<Imsi, UeId>,
    sessions: Watched<Session>,
    tunnels: Tunnels,
    networks: Networks,
    apns: Recent<Apn>,
    sgsns: HashMap<IpAddr, SgsnPolicy>,
    /// The sessions that a peer has lost, each once.
    teardown: VecDeque<SessionId>,
    draining: bool,
    is_store_full: bool,
    addresses: Addresses,
}

impl Sgw {
    /// `config` should have passed [`Config::check`].
    pub fn new(config: Config, now: Instant, seed: Seed) -> Self {
        let mut env = Env::new(now, seed);
        Self {
            gtpc: Endpoint::new(&mut env, config.gtpc.clone(), config.restart_counter),
            timers: Timers::default(),
            ues: Watched::new(config.max_sessions),
            by_imsi: HashMap::default(),
            sessions: Watched::new(config.max_sessions),
            tunnels: Tunnels::new(config.teids.clone()),
            networks: Networks::new(&config.breakout),
            sgsns: HashMap::default(),
            apns: Recent::default(),
            teardown: VecDeque::new(),
            draining: false,
            is_store_full: false,
            addresses: Addresses::new(config.gtpc_address, config.gtpu_address),
            config,
            env,
        }
    }

    /// Takes a datagram from the GTP-C socket.
    pub fn handle_gtpc(&mut self, now: Instant, from: SocketAddr, datagram: &[u8]) {
        self.env.now = now;
        self.gtpc.handle_datagram(&mut self.env, from, datagram);
        self.handle_events();
    }

    /// Takes news from the dataplane.
    pub fn handle_report(&mut self, now: Instant, report: Report) {
        self.env.now = now;
        match report {
            Report::Buffered(ingress) => self.handle_buffered(ingress),
            Report::ErrorIndication(remote) => self.handle_error_indication(remote),
        };
        self.handle_events();
    }

    /// Runs the timers that have expired by `now`.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.env.now = now;
        self.end_outdated_requests();
        self.gtpc.handle_timeout(&mut self.env);
        self.handle_events();
        while let Some(timer) = self.timers.pop_expired(now) {
            match timer {
                Timer::Paging(ue) => self.handle_paging_timer(ue),
                Timer::Awaited(session) => self.handle_awaited_timer(session),
                Timer::Teardown => self.tear_down_batch(),
            }
            self.handle_events();
        }
    }

    /// The next thing to do.
    pub fn poll_action(&mut self) -> Option<Action> {
        self.env.poll_action()
    }

    /// When [`Self::handle_timeout`] is next due.
    pub fn poll_timeout(&self) -> Option<Instant> {
        self.timers.next_deadline().into_iter().chain(self.gtpc.poll_timeout()).min()
    }

    /// While it drains, it refuses new sessions and serves those that it has.
    pub fn set_draining(&mut self, draining: bool) {
        self.draining = draining;
    }

    /// While the store is full, it refuses new sessions and bearers.
    pub fn set_store_full(&mut self, is_full: bool) {
        self.is_store_full = is_full;
    }

    /// Whether no request awaits a reply, and no phone is being called for its data.
    pub fn is_settled(&self) -> bool {
        self.gtpc.open_transactions() == 0 && self.timers.len() == 0
    }

    /// Takes what of `config` may change while sessions exist, and ignores the rest.
    pub fn reconfigure(&mut self, config: Config) {
        self.config.trusted = config.trusted;
        self.config.paging_guard = config.paging_guard;
        self.config.low_priority_level = config.low_priority_level;
        self.config.teardown_rate = config.teardown_rate;
        self.gtpc.set_profiles(config.gtpc.profiles);
    }

    pub fn counters(&self) -> &Counters {
        &self.env.counters
    }

    fn handle_events(&mut self) {
        while let Some(event) = self.gtpc.poll_event() {
            match event {
                Event::Request { request, command: None, .. }
                | Event::Malformed { request, .. }
                    if !self.is_entitled(request) =>
                {
                    debug!(from = %request.from, "dropped a request from an untrusted address");
                    self.env.count(UNTRUSTED);
                }
                Event::Request { request, message, command } => {
                    self.handle_request(request, &message, command);
                }
                Event::Malformed { request, cause, sender } => {
                    self.env.count(REJECTED);
                    self.reject(self.origin(request, sender), cause);
                }
                Event::Response { token, message } => self.handle_reply(token, Some(message)),
                Event::Timeout { token } => self.handle_reply(token, None),
                Event::PeerRestarted(peer) | Event::PathFailed(peer) => self.handle_peer_loss(peer),
            }
        }
    }

    fn is_entitled(&self, request: Incoming) -> bool {
        if request.is_from(&self.config.trusted) {
            return true;
        }
        let from = request.from.ip();
        // A P-GW that holds a session which we have lost needs to hear Context Not Found.
        let session = self.sessions.get(request.teid.0);
        let is_own = |session: &Session| session.pgw().is_some_and(|it| it.control.address == from);
        is_for_session(request) && session.is_none_or(is_own)
    }

    /// Finds the TEID to reply to: that of a Sender F-TEID, else that of the context, else zero.
    fn origin(&self, request: Incoming, sender: Option<Teid>) -> Origin {
        let (ue, peer) = if is_for_session(request) {
            let session = self.sessions.get(request.teid.0);
            (
                session.and_then(|session| self.ues.get(session.ue.0)),
                session.and_then(Session::pgw_control),
            )
        } else {
            self.ues.get(request.teid.0).map(|ue| (ue, ue.sgsn)).unzip()
        };
        let teid = sender.or(peer.map(|peer| peer.teid)).unwrap_or_default();
        Origin { request, teid, imsi: ue.map(|ue| ue.imsi), received: self.env.now }
    }

    fn handle_request(&mut self, request: Incoming, message: &Message, trigger: Option<Token>) {
        let sender = match message {
            Message::CreateSessionRequest(message) => Some(message.sender),
            Message::ModifyBearerRequest(message) => message.sender,
            Message::DeleteSessionRequest(message) => message.sender,
            _ => None,
        };
        // Only a Create Session Request may lack a context, and still be answered at a TEID (5.5.2).
        let is_known = matches!(message, Message::CreateSessionRequest(_))
            || self.ue(UeId(request.teid.0)).is_ok();
        let mut origin =
            self.origin(request, sender.filter(|_| is_known).map(|sender| sender.teid));
        let command = match &trigger {
            Some(Token::Command { origin, .. }) => Some(*origin),
            _ => None,
        };
        let outcome = match message {
            Message::CreateSessionRequest(it) => {
                origin.imsi = it.imsi;
                self.create_session(origin, it)
            }
            Message::ModifyBearerRequest(it) => self.modify_bearer(origin, it),
            Message::ReleaseAccessBearersRequest(it) => self.release_access_bearers(origin, it),
            Message::DeleteSessionRequest(it) => self.delete_session(origin, it),
            Message::ModifyBearerCommand(it) => self.modify_bearer_command(origin, it),
            Message::DeleteBearerCommand(it) => self.delete_bearer_command(origin, it),
            Message::BearerResourceCommand(it) => self.bearer_resource_command(origin, it),
            Message::CreateBearerRequest(it) => self.create_bearer(origin, command, it),
            Message::UpdateBearerRequest(it) => self.update_bearer(origin, command, it),
            Message::DeleteBearerRequest(it) => self.delete_bearer(origin, command, it),
            Message::DownlinkDataNotificationFailureIndication(_) => {
                return self.handle_failure_indication(UeId(request.teid.0));
            }
            // 7.7.5.
            _ => return self.env.count(UNEXPECTED),
        };
        if let Err(cause) = outcome {
            debug!(from = %request.from, %cause, "rejected a {}", message.name());
            self.env.count(REJECTED);
            self.refuse(origin, message, cause);
            if let Some(Token::Command { origin, command }) = trigger {
                self.refuse(origin, &command, cause.value.into());
            }
        }
    }

    /// Ends a request of ours. `reply` is `None` if none came.
    fn handle_reply(&mut self, token: Token, reply: Option<Message>) {
        match token {
            Token::CreateSession { origin, bearer, ebi } => {
                self.finish_create_session(origin, bearer, ebi, reply);
            }
            Token::ModifyBearer(report) => self.finish_modify_bearer(*report, reply),
            Token::DeleteSession(origin) => self.finish_delete_session(origin, reply),
            Token::Notification(ue, sent) => self.finish_notification(ue, sent, reply),
            Token::CreateBearer(creation) => self.finish_create_bearer(creation, reply),
            Token::UpdateBearer(update) => self.finish_update_bearer(*update, reply),
            Token::DeleteBearer(deletion) => self.finish_delete_bearer(*deletion, reply),
            Token::Command { origin, command } => self.fail_command(origin, &command, reply),
            Token::Loss(..) | Token::Unheeded => {}
        }
    }
}

/// Whether `request` is a P-GW's, whose TEID names a session. An SGSN's names a phone.
fn is_for_session(request: Incoming) -> bool {
    matches!(
        request.message_type,
        MessageType::CREATE_BEARER_REQUEST
            | MessageType::UPDATE_BEARER_REQUEST
            | MessageType::DELETE_BEARER_REQUEST
    )
}

/// The cause for a conditional IE that the procedure needs (TS 29.274 7.7.6).
fn missing(kind: IeType, instance: u8) -> CauseIe {
    Cause::CONDITIONAL_IE_MISSING.about(IeId { kind, instance })
}
