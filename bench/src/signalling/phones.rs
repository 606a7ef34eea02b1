//! The load of both roles: the simulator's phones, RNC and P-GW, with many procedures at once.

use std::{collections::BTreeMap, net::SocketAddr, time::Duration};

use anyhow::{Result, ensure};
use hdrhistogram::Histogram;
use s4gw_sim::{
    Event, Flow, FlowId, PhoneId, RncId, Setup, Sockets, Subscriber, Transport, World,
    phone::{Activation, Command, Connection, Context, State},
    rnc,
};
use s4gw_wire::{
    Nsapi, PdpType,
    nas::ServiceType,
    ranap::{Cause, Message},
};
use serde::Serialize;

use super::{Addresses, scattered};
use crate::{
    bundling::Bundling,
    node::{IU_PORT, Node},
};

/// The most phones that are in a procedure at once, but in an overload.
const WINDOW: usize = 256;
/// How often the phones are looked at, for each window of them.
const TICK: Duration = Duration::from_micros(200);
/// Less than a phone waits before it repeats a request.
const PATIENCE: Duration = Duration::from_secs(10);
/// While paging is timed, one cycle in so many starts with a downlink packet.
const PAGED: u64 = 10;
const NSAPI: Nsapi = Nsapi::FIRST;

/// What a phone waits for.
#[derive(Clone, Copy)]
enum Stage {
    Attach,
    Paging(FlowId),
    /// And for the packet that it was paged for.
    Rab(Option<FlowId>),
    Release,
}

/// Which cycles begin.
#[derive(Clone, Copy)]
pub(super) struct Pace {
    /// The most that are under way.
    pub(super) window: usize,
    /// One in so many begins with a downlink packet.
    pub(super) paged: Option<u64>,
}

impl Pace {
    /// That of the peak rate, where each begins as another ends.
    pub(super) const PEAK: Self = Self { window: WINDOW, paged: None };
}

/// How a phone's turn begins.
#[derive(Clone, Copy)]
enum Kind {
    Attach,
    ServiceRequest,
    Paging,
}

/// What became of the turns of one [`Kind`].
#[derive(Debug, Clone, Copy, Default, Serialize)]
pub(super) struct Outcomes {
    pub(super) offered: u64,
    pub(super) completed: u64,
    pub(super) refused: u64,
    /// Answered wrongly, or not finished in time.
    pub(super) failed: u64,
}

/// Where a turn stands.
enum Step {
    Waits(Stage),
    Completed,
    Refused,
}

pub(super) struct Phones {
    addresses: Addresses,
    world: World,
    /// Those that are attached first.
    count: u32,
    /// With the time at which each began.
    busy: BTreeMap<PhoneId, (Kind, Stage, Duration)>,
    turn: u64,
    cycles_begun: u64,
    /// By [`Kind`].
    pub(super) outcomes: [Outcomes; 3],
    /// From a downlink packet to its Paging, in microseconds.
    delays: Histogram<u64>,
}

impl Phones {
    /// The `newcomers` have cards too, and attach only when told.
    pub(super) fn new(
        node: &Node,
        addresses: Addresses,
        count: u32,
        newcomers: u32,
    ) -> Result<Self> {
        node.provision((1..=count + newcomers).map(Subscriber::numbered))?;
        let Addresses { rnc, sgsn, pgw, .. } = addresses;
        let mut sockets = Sockets::new(Default::default());
        sockets.bind_rnc(rnc, Transport::Connect(SocketAddr::new(sgsn, IU_PORT)))?;
        sockets.bind_pgw(pgw)?;
        let simulated = s4gw_sim::Addresses::new(vec![rnc], Some(pgw));
        let mut world =
            World::new(&Setup::sized(count + newcomers, 1), simulated, Bundling::new(sockets), 1)?;
        world.set_recording(false);
        let (busy, delays) = (BTreeMap::new(), Histogram::new(3)?);
        let outcomes = Default::default();
        Ok(Self { addresses, world, count, busy, turn: 0, cycles_begun: 0, outcomes, delays })
    }

    pub(super) fn completed(&self) -> u64 {
        self.outcomes.iter().map(|it| it.completed).sum()
    }

    /// How many turns were not completed.
    pub(super) fn failed(&self) -> u64 {
        self.outcomes.iter().map(|it| it.refused + it.failed).sum()
    }

    /// Gives all but the last `rest` a bearer, and leaves them idle.
    pub(super) fn attach_all_but(&mut self, rest: u32) -> Result<()> {
        let attached = self.outcomes[Kind::Attach as usize].offered as usize;
        let end = self.count.saturating_sub(rest) as usize;
        if attached == 0 && end > 0 {
            self.world.connect()?;
        }
        for phone in (attached..end).map(PhoneId) {
            while self.busy.len() >= WINDOW {
                self.tick()?;
            }
            ensure!(self.failed() == 0, "a phone could not attach and activate its context");
            self.begin(phone, Kind::Attach);
        }
        self.finish()
    }

    /// Runs cycles as fast as they go, and returns how many were completed.
    pub(super) fn cycle(&mut self, length: Duration) -> Result<u64> {
        let before = self.completed();
        self.run(length, None, Pace::PEAK)?;
        Ok(self.completed() - before)
    }

    /// Runs `rate` cycles a second, of which some begin with Paging.
    pub(super) fn page(&mut self, length: Duration, rate: u64) -> Result<()> {
        self.run(length, Some(rate), Pace { paged: Some(PAGED), ..Pace::PEAK })
    }

    /// A quantile of the delays from a downlink packet to its Paging.
    pub(super) fn paging_ms(&self, quantile: f64) -> Option<f64> {
        (!self.delays.is_empty()).then(|| self.delays.value_at_quantile(quantile) as f64 / 1e3)
    }

    /// From now on the RNC takes no notice of Overload.
    pub(super) fn ignore_overload(&mut self) {
        self.world.tune_rnc(RncId(0), |rnc| rnc.ignores = |it| matches!(it, Message::Overload(_)));
    }

    /// Begins cycles, at `rate` a second or as fast as `pace` allows, and then finishes them.
    fn run(&mut self, length: Duration, rate: Option<u64>, pace: Pace) -> Result<()> {
        let (start, before) = (self.world.now(), self.cycles_begun);
        while let elapsed = self.world.now() - start
            && elapsed < length
        {
            let due = |rate| before + 1 + (elapsed.as_secs_f64() * rate as f64) as u64;
            self.begin_cycles(rate.map_or(u64::MAX, due), pace);
            self.tick()?;
        }
        self.finish()
    }

    /// Begins cycles until `total` have been.
    pub(super) fn begin_cycles(&mut self, total: u64, Pace { window, paged }: Pace) {
        // A generator that has fallen behind must go on reading, and offer less.
        let total = total.min(self.cycles_begun + WINDOW as u64);
        while self.cycles_begun < total && self.busy.len() < window.min(self.count as usize) {
            let phone = PhoneId(scattered(self.turn, self.count as usize));
            self.turn += 1;
            if !self.busy.contains_key(&phone) {
                let is_paged = paged.is_some_and(|every| self.cycles_begun.is_multiple_of(every));
                self.begin(phone, if is_paged { Kind::Paging } else { Kind::ServiceRequest });
                self.cycles_begun += 1;
            }
        }
    }

    /// Has newcomers attach until `total` have tried.
    pub(super) fn begin_attaches(&mut self, total: u64) {
        for newcomer in self.outcomes[Kind::Attach as usize].offered..total {
            self.begin(PhoneId(self.count as usize + newcomer as usize), Kind::Attach);
        }
    }

    fn begin(&mut self, phone: PhoneId, kind: Kind) {
        let (now, world) = (self.world.now(), &mut self.world);
        let stage = match kind {
            Kind::Attach => world
                .tune(phone, |behaviour| behaviour.follow_on = true)
                .and_then(|()| world.command(phone, Command::Attach))
                .map(|()| Stage::Attach),
            Kind::ServiceRequest => world
                .command(phone, Command::RequestService(ServiceType::Data))
                .map(|()| Stage::Rab(None)),
            Kind::Paging => world
                .open_flow(Flow::downlink(phone, NSAPI))
                .and_then(|flow| world.send(flow, 1).map(|()| Stage::Paging(flow))),
        };
        let outcomes = &mut self.outcomes[kind as usize];
        outcomes.offered += 1;
        match stage {
            Ok(stage) => _ = self.busy.insert(phone, (kind, stage, now)),
            Err(_) => outcomes.failed += 1,
        }
    }

    pub(super) fn finish(&mut self) -> Result<()> {
        while !self.busy.is_empty() {
            self.tick()?;
        }
        Ok(self.world.check_no_faults()?)
    }

    /// Lets the nodes work, and then takes each phone as far as it has come.
    pub(super) fn tick(&mut self) -> Result<()> {
        self.world.wait(TICK * self.busy.len().div_ceil(WINDOW).max(1) as u32)?;
        for (time, event) in self.world.take_events() {
            if let Event::RncReceived(_, Some(phone), Message::Paging(_)) = event
                && let Some((_, stage, since)) = self.busy.get_mut(&phone)
                && let Stage::Paging(flow) = *stage
            {
                self.delays.record((time - *since).as_micros() as u64)?;
                *stage = Stage::Rab(Some(flow));
            }
        }
        let (now, world) = (self.world.now(), &mut self.world);
        self.busy.retain(|&phone, (kind, stage, since)| {
            let outcomes = &mut self.outcomes[*kind as usize];
            match advance(world, self.addresses, phone, *stage) {
                Ok(Step::Waits(next)) if now - *since < PATIENCE => {
                    *stage = next;
                    return true;
                }
                Ok(Step::Completed) => outcomes.completed += 1,
                Ok(Step::Refused) => outcomes.refused += 1,
                Ok(Step::Waits(_)) | Err(_) => outcomes.failed += 1,
            }
            false
        });
        Ok(())
    }
}

/// Takes a phone as far as it has come. The phone itself checks the keys.
fn advance(world: &mut World, addresses: Addresses, id: PhoneId, stage: Stage) -> Result<Step> {
    let phone = world.phone(id);
    let is_registered = phone.state() == State::Registered;
    let is_ready = is_registered && phone.context(NSAPI).is_some_and(Context::is_active);
    match stage {
        Stage::Attach if is_registered => {
            world.command(id, Command::Activate(NSAPI, Activation::new(PdpType::Ipv4)))?;
            Ok(Step::Waits(Stage::Rab(None)))
        }
        Stage::Rab(flow)
            if is_ready
                && flow.is_none_or(|flow| world.tally(flow).lost() == 0)
                && let Some(rab) = world.rab(id, NSAPI) =>
        {
            ensure!(phone.connection() == Connection::Protected, "a RAB without Security Mode");
            ensure!(rab.uplink.address == addresses.sgw, "a RAB that is no direct tunnel");
            world
                .command_rnc(RncId(0), rnc::Command::RequestRelease(id, Cause::USER_INACTIVITY))?;
            Ok(Step::Waits(Stage::Release))
        }
        Stage::Release if phone.connection() == Connection::Idle => {
            ensure!(is_ready, "the context was not preserved");
            Ok(Step::Completed)
        }
        // A phone that is paged gets another chance.
        Stage::Attach | Stage::Rab(None) if phone.connection() == Connection::Idle => {
            Ok(Step::Refused)
        }
        _ => Ok(Step::Waits(stage)),
    }
}
