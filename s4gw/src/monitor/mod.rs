//! What becomes of the roles' events: metrics, log lines, histories, usage records and streams.
//!
//! A role only leaves its event in a bounded queue. All the rest is done on a thread of its own.

mod forms;
mod history;
mod mask;
mod queue;
mod tally;
mod trace;
mod usage;

use std::{
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    thread::{self, JoinHandle},
    time::{Duration, Instant, SystemTime},
};

use anyhow::Result;
use s4gw_control::{Event, PmmState};
use s4gw_dataplane::Dataplane;
use s4gw_proto::v1::{self, Role, UsageReason, event::Kind};
use s4gw_wire::Imsi;
use tokio::sync::broadcast;

pub(crate) use self::{
    forms::{addresses, gap, pmm_state, timestamp, traffic},
    mask::mask_keys,
    tally::label,
    trace::Tracer,
    usage::{Meter, Rotation, UsageSettings},
};
use self::{
    history::{Ended, Histories},
    queue::{Batch, Queue},
    tally::Tally,
    usage::Ledger,
};

const UPKEEP_INTERVAL: Duration = Duration::from_secs(1);

/// The part that roles, the API and the recording thread share.
pub(crate) struct Monitor {
    pub(crate) tracer: Tracer,
    queue: Queue<Notice>,
    stream: broadcast::Sender<Arc<v1::Event>>,
    histories: Mutex<Histories>,
    tally: Mutex<Tally>,
}

/// What is common owns no memory, which would be freed far from the thread that will use it next.
enum Notice {
    Procedure(Option<Imsi>, Ended),
    State(SystemTime, Role, Imsi, PmmState),
    Usage(Box<v1::Event>),
}

impl Monitor {
    /// A stream's reader may be `backlog` events behind before it misses any.
    pub(crate) fn new(backlog: usize, tracer: Tracer) -> Result<Arc<Self>> {
        Ok(Arc::new(Self {
            tracer,
            queue: Queue::new(),
            stream: broadcast::Sender::new(backlog),
            histories: Mutex::default(),
            tally: Mutex::new(Tally::new()?),
        }))
    }

    /// It never waits. A bearer's counts are read here, before the role has its rules removed.
    pub(crate) fn report(&self, role: Role, event: Event, dataplane: &Dataplane) {
        let usage = |it, reason| Notice::Usage(forms::usage(role, it, reason, dataplane).into());
        let time = SystemTime::now();
        self.queue.offer(match event {
            Event::Procedure { imsi, procedure, duration, failure } => {
                let failure = failure.map(Box::new);
                Notice::Procedure(imsi, Ended { time, role, procedure, duration, failure })
            }
            Event::State { imsi, state } => Notice::State(time, role, imsi, state),
            Event::BearerOpened(ref bearer) => usage(bearer, UsageReason::Opened),
            Event::BearerClosed(ref bearer) => usage(bearer, UsageReason::Closed),
            _ => return,
        });
    }

    pub(crate) fn subscribe(&self) -> broadcast::Receiver<Arc<v1::Event>> {
        self.stream.subscribe()
    }

    /// A subscriber's recent procedures, the oldest first.
    pub(crate) fn history(&self, imsi: Imsi) -> Vec<v1::Event> {
        let histories = lock(&self.histories);
        histories.of(imsi).into_iter().map(|ended| forms::procedure(Some(imsi), ended)).collect()
    }

    pub(crate) fn tally(&self) -> MutexGuard<'_, Tally> {
        lock(&self.tally)
    }

    fn is_watched(&self) -> bool {
        self.stream.receiver_count() > 0
    }

    fn publish(&self, event: impl FnOnce() -> v1::Event) {
        if self.is_watched() {
            let _ = self.stream.send(Arc::new(event()));
        }
    }

    fn record(&self, notice: Notice, ledger: &mut Ledger) {
        match notice {
            Notice::Procedure(imsi, ended) => {
                log(imsi, &ended);
                self.tally().count(&ended);
                // Locked first, so that whoever has seen the event finds it in the history.
                let mut histories = lock(&self.histories);
                self.publish(|| forms::procedure(imsi, &ended));
                imsi.into_iter().zip([ended]).for_each(|(imsi, ended)| histories.add(imsi, ended));
            }
            Notice::State(time, role, imsi, state) => self.publish(|| {
                let state = v1::StateEvent { state: pmm_state(state).into() };
                forms::event(time, role, Some(imsi), Kind::State(state))
            }),
            Notice::Usage(record) => ledger.enter(*record),
        }
    }
}

fn log(imsi: Option<Imsi>, Ended { procedure, duration, failure, .. }: &Ended) {
    let (imsi, procedure) = (imsi.map(tracing::field::display), procedure.name());
    match failure {
        None => tracing::debug!(imsi, procedure, ?duration, "a procedure has succeeded"),
        Some(failure) => tracing::info!(
            imsi,
            procedure,
            by = label(forms::entity(failure.by)),
            cause = failure.cause.map(tally::cause_label),
            "a procedure has failed: {}",
            failure.reason
        ),
    }
}

/// Counts and caches are as good after another thread's panic as before it.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The recording thread. Drop it while the roles still run, for the last usage records.
pub(crate) struct Recorder {
    monitor: Arc<Monitor>,
    thread: Option<JoinHandle<()>>,
}

impl Recorder {
    pub(crate) fn start(
        monitor: Arc<Monitor>,
        usage: UsageSettings,
        meters: Vec<Meter>,
    ) -> Result<Self> {
        let ledger = Ledger::open(usage, monitor.clone(), meters)?;
        let ours = monitor.clone();
        let run = move || record(&ours, ledger);
        Ok(Self {
            monitor,
            thread: Some(thread::Builder::new().name("monitor".into()).spawn(run)?),
        })
    }

    pub(crate) fn is_alive(&self) -> bool {
        self.thread.as_ref().is_some_and(|thread| !thread.is_finished())
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        self.monitor.queue.close();
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

fn record(monitor: &Monitor, mut ledger: Ledger) {
    let (mut batch, mut last_upkeep) = (Batch::new(), Instant::now());
    loop {
        monitor.queue.take(&mut batch, ledger.patience().min(UPKEEP_INTERVAL));
        batch.items.drain(..).for_each(|notice| monitor.record(notice, &mut ledger));
        if let missed @ 1.. = batch.missed {
            tracing::warn!(missed, "events came faster than they could be recorded");
            monitor.tally().lost_events.increment(missed);
            monitor.publish(|| gap(missed));
        }
        if batch.is_last {
            return ledger.close();
        }
        ledger.advance();
        if last_upkeep.elapsed() >= UPKEEP_INTERVAL {
            last_upkeep = Instant::now();
            monitor.tally().exposition().run_upkeep();
        }
    }
}
