//! Connection Request, and its confirmation or refusal (TS 25.410 4.5.1.1.2.1).

use s4gw_wire::{
    ranap::{self, InitialUeMessage},
    sccp::{self, CLASS_2, MAX_OPTIONAL_DATA, Message, Reference, RefusalCause},
};

use super::{
    Event, Iu, RncId,
    connection::is_initial,
    global::{Reset, vet},
    routing::Route,
};
use crate::{Counter, env::Env};

const REFUSED: Counter = Counter::new("iu_connections_refused", "Connection requests refused");
const FULL: Counter =
    Counter::new("iu_connections_full", "Connection requests refused at the connection limit");

/// A Connection Request that has no answer yet. Nothing is held for it.
#[derive(Debug, PartialEq)]
pub(crate) struct ConnectionRequest {
    route: Route,
    remote: Reference,
    /// The Initial UE Message, unless it is to follow. One that is declined is never decoded.
    first: Vec<u8>,
}

impl ConnectionRequest {
    pub(crate) fn rnc(&self) -> RncId {
        self.route.rnc
    }

    /// The phone's first message, unless it is to follow.
    pub(crate) fn nas(&self) -> Option<&[u8]> {
        InitialUeMessage::peek_nas(&self.first)
    }
}

impl Iu {
    pub(super) fn receive_request(&mut self, env: &mut Env, route: Route, message: Message) {
        let Message::ConnectionRequest { source: remote, class, called, data, .. } = message else {
            return;
        };
        let request = ConnectionRequest { route, remote, first: data.to_vec() };
        // Class 3 is lowered to 2 by our confirmation (Q.714 3.1.3.1).
        if called.ssn.is_some_and(|ssn| ssn != sccp::SSN_RANAP) || class < CLASS_2 {
            return self.send_refusal(env, &request, RefusalCause::UNEQUIPPED_USER, None);
        }
        // Our Reset is about to end this connection at the RNC.
        if self.rncs.get(&route.rnc).is_none_or(|rnc| rnc.reset != Reset::Done) {
            return self.send_refusal(env, &request, RefusalCause::SCCP_USER_ORIGINATED, None);
        }
        self.events.push_back(Event::Requested(request));
    }

    /// Opens the connection, if its message is in order and there is room.
    pub(crate) fn confirm(&mut self, env: &mut Env, request: ConnectionRequest) {
        let vetted = (!request.first.is_empty()).then(|| vet(env, &request.first, is_initial));
        if let Some((None, report)) = vetted {
            let cause = RefusalCause::INCOMPATIBLE_USER_DATA;
            return self.send_refusal(env, &request, cause, report.map(Into::into));
        }
        let (first, report) = vetted.unwrap_or_default();
        match self.open(env, request.route.rnc, request.remote) {
            Some(id) if first.is_some() => self.deliver(env, id, first, report),
            Some(id) => self.wake_at(id, env.now + self.config.timers.initial_message),
            None => {
                env.count(FULL);
                self.decline(env, &request, None);
            }
        }
    }

    /// Refuses the connection for congestion, perhaps with a last word.
    pub(crate) fn decline(
        &self,
        env: &mut Env,
        request: &ConnectionRequest,
        message: Option<ranap::Message>,
    ) {
        self.send_refusal(env, request, RefusalCause::SUBSYSTEM_CONGESTION, message);
    }

    fn send_refusal(
        &self,
        env: &mut Env,
        request: &ConnectionRequest,
        cause: RefusalCause,
        message: Option<ranap::Message>,
    ) {
        env.count(REFUSED);
        let octets = message.map(|message| message.encode());
        let data = octets.as_deref().filter(|data| data.len() <= MAX_OPTIONAL_DATA);
        let (destination, data) = (request.remote, data.unwrap_or_default());
        request.route.send(
            env,
            &self.config,
            Message::ConnectionRefused { destination, cause, data },
        );
    }
}
