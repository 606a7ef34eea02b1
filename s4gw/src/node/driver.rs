//! The loop that gives a role its inputs and the time, and carries out its actions.

use std::{
    io,
    net::{IpAddr, SocketAddr, UdpSocket},
    ops::ControlFlow,
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use nix::{
    errno::Errno,
    sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout},
};
use s4gw_control::Action;
use s4gw_dataplane::Dataplane;
use s4gw_journal::Journal;
use s4gw_trace::Protocol;
use s4gw_wire::gtpv2;

use super::{
    Tap,
    backlog::Backlog,
    inbox::Inbox,
    mailbox::{Mail, Mailbox},
    outbox::Outbox,
    recall::Adapter,
    roles::Role,
};
use crate::monitor::Monitor;

/// How much is taken from one source before the others have their turn.
const BATCH: usize = 256;
/// The kernel grants as much of it as `net.core.rmem_max` allows.
const RECEIVE_BUFFER: usize = 8 << 20;

const MAILBOX: u64 = 0;
const GTPC: u64 = 1;
/// The tokens from here on are for a role's own sockets.
pub(super) const FIRST_ROLE_TOKEN: u64 = 2;

/// What the roles of a node share.
#[derive(Clone)]
pub(super) struct Outlets {
    pub(super) dataplane: Arc<Dataplane>,
    pub(super) monitor: Arc<Monitor>,
    pub(super) tap: Option<Tap>,
}

impl Outlets {
    fn trace<R: Role>(&self, ends: (SocketAddr, SocketAddr), datagram: &[u8]) {
        self.monitor.tracer.see(R::NAME, Protocol::gtpc(datagram), ends, datagram);
    }
}

/// What a role is reached through.
pub(super) struct Ports<R: Role> {
    /// The first to go, since a thread that `io` waits for may be waiting for an answer from it.
    mailbox: Mailbox<R>,
    io: R::Io,
    epoll: Arc<Epoll>,
    gtpc: UdpSocket,
    address: SocketAddr,
}

impl<R: Role> Ports<R> {
    /// Opens the GTP-C socket at `address`, and lets `io` open the role's own.
    pub(super) fn open(
        address: IpAddr,
        mailbox: Mailbox<R>,
        io: impl FnOnce(Arc<Epoll>) -> Result<R::Io>,
    ) -> Result<Self> {
        let address = SocketAddr::new(address, gtpv2::PORT);
        let gtpc = UdpSocket::bind(address)
            .with_context(|| format!("cannot listen for GTP-C on {address}"))?;
        gtpc.set_nonblocking(true)?;
        socket2::SockRef::from(&gtpc).set_recv_buffer_size(RECEIVE_BUFFER)?;

        let epoll = Arc::new(Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?);
        epoll.add(&mailbox, EpollEvent::new(EpollFlags::EPOLLIN, MAILBOX))?;
        epoll.add(&gtpc, EpollEvent::new(EpollFlags::EPOLLIN, GTPC))?;
        Ok(Self { io: io(epoll.clone())?, mailbox, epoll, gtpc, address })
    }
}

/// One role with its journal and its sockets.
pub(super) struct Driver<R: Role> {
    role: R,
    journal: Journal,
    ports: Ports<R>,
    outbox: Outbox,
    outlets: Outlets,
}

impl<R: Role> Driver<R> {
    /// When it returns, the dataplane has the rules of a role that was restored.
    pub(super) fn new((role, journal): (R, Journal), ports: Ports<R>, outlets: Outlets) -> Self {
        let mut driver = Self { role, journal, ports, outbox: Outbox::default(), outlets };
        driver.act();
        driver
    }

    /// Runs until it is told to stop.
    pub(super) fn run(mut self) -> io::Result<()> {
        let mut events = [EpollEvent::empty(); 64];
        let mut inbox = Inbox::new();
        let mut backlog = Backlog::new(Instant::now());
        loop {
            let deadline = self
                .role
                .poll_timeout()
                .into_iter()
                .chain(R::poll_io_timeout(&self.ports.io))
                .min();
            let waiting_since = Instant::now();
            let ready = match self.ports.epoll.wait(&mut events, timeout_until(deadline)) {
                Err(Errno::EINTR) => 0,
                ready => ready?,
            };
            let now = Instant::now();
            self.role.set_backlog(now, backlog.begin_turn(now, now - waiting_since));
            self.role.set_store_full(self.journal.is_full());
            let is_ready = |token| events[..ready].iter().any(|event| event.data() == token);
            if is_ready(MAILBOX) && self.take_mail(now).is_break() {
                return Ok(());
            }
            if is_ready(GTPC) {
                self.receive_gtpc(now, &mut inbox);
            }
            // A Paging leaves before the RNCs are read, which may take long.
            self.settle(now);

            // GTP-C does not count, since refusing phones would not stem a flood of it.
            let mut is_behind = false;
            let tokens = events[..ready].iter().map(EpollEvent::data);
            for token in tokens.filter(|&token| token >= FIRST_ROLE_TOKEN) {
                is_behind |= self.role.handle_io(&mut self.ports.io, now, token) >= BATCH;
                self.act();
            }
            backlog.end_turn(now, is_behind);
            if deadline.is_some_and(|deadline| deadline <= now) {
                self.role.handle_timeout(now);
            }
            self.settle(now);
        }
    }

    /// Sends all that there is to send. That may find a link broken, which is an input too.
    fn settle(&mut self, now: Instant) {
        while {
            self.act();
            self.role.end_turn(&mut self.ports.io, now)
        } {}
    }

    fn take_mail(&mut self, now: Instant) -> ControlFlow<()> {
        let (mut replies, mut flow) = (Vec::new(), ControlFlow::Continue(()));
        for mail in self.ports.mailbox.take(BATCH) {
            match mail {
                Mail::Job(job) => replies.extend(job(&mut self.role, now)),
                Mail::Stop => flow = ControlFlow::Break(()),
            }
        }
        self.act();
        replies.into_iter().for_each(|reply| reply());
        flow
    }

    fn receive_gtpc(&mut self, now: Instant, inbox: &mut Inbox) {
        let Self { role, ports, outlets, .. } = self;
        for _ in 0..BATCH / Inbox::BATCH {
            let may_have_more = inbox.receive(&ports.gtpc, |from, datagram| {
                outlets.trace::<R>((from, ports.address), datagram);
                role.handle_gtpc(now, from, datagram);
            });
            if !may_have_more {
                return;
            }
        }
    }

    /// One write to the journal covers all inputs since the last, before any is answered.
    fn act(&mut self) {
        self.role.save(&mut Adapter(&mut self.journal));
        self.journal.commit();
        let Outlets { dataplane, monitor, tap } = &self.outlets;
        while let Some(action) = self.role.poll_action() {
            match action {
                Action::SendGtpc { to, datagram } => {
                    tap.iter().for_each(|tap| tap(self.ports.address, to, &datagram));
                    self.outlets.trace::<R>((self.ports.address, to), &datagram);
                    self.outbox.push(to, datagram);
                }
                Action::Forwarding(command) => {
                    if let Err(error) = dataplane.apply(command) {
                        tracing::warn!(%error, "a bearer carries no traffic");
                    }
                }
                Action::Event(event) => monitor.report(R::NAME, *event, dataplane),
                other => R::carry_out(&mut self.ports.io, other),
            }
        }
        self.outbox.flush(&self.ports.gtpc);
        monitor.tracer.follow(R::NAME, |imsi| self.role.marks(imsi));
    }
}

/// Rounded up, so as not to wake before the deadline.
fn timeout_until(deadline: Option<Instant>) -> EpollTimeout {
    deadline.map_or(EpollTimeout::NONE, |deadline| {
        let wait =
            deadline.saturating_duration_since(Instant::now()) + Duration::from_nanos(999_999);
        EpollTimeout::try_from(wait).unwrap_or(EpollTimeout::MAX)
    })
}
