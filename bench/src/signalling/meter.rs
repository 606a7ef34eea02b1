//! What a gateway has used, and the figures that follow from it.

use std::{
    fmt,
    time::{Duration, Instant},
};

use anyhow::Result;
use serde::Serialize;

use crate::{node::Processes, output::grouped};

#[derive(Debug, Serialize)]
pub(super) struct Figures {
    subscribers: u32,
    cycles: u64,
    /// By the clock on the wall, so the load generator may be the limit.
    pub(super) cycles_per_second: u64,
    cycles_per_cpu_second: Option<u64>,
    /// The growth of resident memory, from a gateway with no subscribers to one with all idle.
    bytes_per_subscriber: Option<u64>,
    /// All resident memory, after the cycles.
    resident_bytes: Option<u64>,
    pub(super) paging_p50_ms: Option<f64>,
    pub(super) paging_p99_ms: Option<f64>,
    /// How much of the cores' time a virtual machine's host gave to others meanwhile.
    pub(super) paging_stolen_percent: Option<f64>,
    /// Procedures that were refused, answered wrongly or not finished.
    pub(super) failed: u64,
}

pub(super) const HEADING: &str =
    "subscribers   cycles/s  cycles/CPU-s  bytes/subscriber  paging p99 ms  failed";

impl fmt::Display for Figures {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [subscribers, rate, efficiency, bytes] = [
            Some(self.subscribers.into()),
            Some(self.cycles_per_second),
            self.cycles_per_cpu_second,
            self.bytes_per_subscriber,
        ]
        .map(|count| count.map_or("-".into(), grouped));
        let paging = self.paging_p99_ms.map_or("-".into(), |ms| format!("{ms:.2}"));
        write!(f, "{subscribers:>11} {rate:>10} {efficiency:>13} {bytes:>17}")?;
        write!(f, " {paging:>14} {:7}", self.failed)
    }
}

/// Watches a gateway, from before it has subscribers.
pub(super) struct Meter {
    gateway: Processes,
    subscribers: u32,
    empty_bytes: u64,
    /// Its growth, once all are attached.
    bytes: u64,
    /// What it had used when the first cycle began. All that it does between its turns counts too.
    cpu_before: Option<Duration>,
    cycles: u64,
    elapsed: Duration,
}

impl Meter {
    pub(super) fn new(gateway: Processes, subscribers: u32) -> Result<Self> {
        let empty_bytes = gateway.resident_bytes()?;
        let (bytes, cpu_before, cycles, elapsed) = Default::default();
        Ok(Self { gateway, subscribers, empty_bytes, bytes, cpu_before, cycles, elapsed })
    }

    pub(super) fn note_attached(&mut self) -> Result<()> {
        self.bytes = self.gateway.resident_bytes()?.saturating_sub(self.empty_bytes);
        Ok(())
    }

    /// Times one turn, which returns how many cycles it completed.
    pub(super) fn time(&mut self, turn: impl FnOnce() -> Result<u64>) -> Result<()> {
        self.cpu_before.get_or_insert(self.gateway.cpu_time()?);
        let start = Instant::now();
        self.cycles += turn()?;
        self.elapsed += start.elapsed();
        Ok(())
    }

    pub(super) fn figures(&self) -> Result<Figures> {
        let Self { ref gateway, subscribers, cycles, .. } = *self;
        let used = gateway.cpu_time()?.saturating_sub(self.cpu_before.unwrap_or_default());
        let rate = |time: Duration| (cycles as f64 / time.as_secs_f64()) as u64;
        let is_watched = !gateway.0.is_empty();
        Ok(Figures {
            subscribers,
            cycles,
            cycles_per_second: rate(self.elapsed),
            cycles_per_cpu_second: (!used.is_zero()).then(|| rate(used)),
            bytes_per_subscriber: is_watched.then_some(self.bytes / u64::from(subscribers)),
            resident_bytes: is_watched.then_some(gateway.resident_bytes()?),
            paging_p50_ms: None,
            paging_p99_ms: None,
            paging_stolen_percent: None,
            failed: 0,
        })
    }
}
