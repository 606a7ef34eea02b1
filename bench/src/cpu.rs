//! CPU time, which other work on the machine disturbs less than it does the clock on the wall.

#![expect(unsafe_code, reason = "the standard library has no CPU clocks or affinity")]

use std::{fs, io, mem, time::Duration};

/// What the calling thread has used, in the kernel too.
pub(crate) fn thread_time() -> Duration {
    read(libc::CLOCK_THREAD_CPUTIME_ID)
}

/// What all threads have used.
pub(crate) fn process_time() -> Duration {
    read(libc::CLOCK_PROCESS_CPUTIME_ID)
}

/// What all threads of another process have used.
pub(crate) fn time_of(process: libc::pid_t) -> io::Result<Duration> {
    let mut clock = 0;
    // SAFETY: the pointer is to a live `clockid_t`.
    match unsafe { libc::clock_getcpuclockid(process, &mut clock) } {
        0 => Ok(read(clock)),
        error => Err(io::Error::from_raw_os_error(error)),
    }
}

fn read(clock: libc::clockid_t) -> Duration {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the pointer is to a live `timespec`. A clock that is gone leaves it zero.
    unsafe { libc::clock_gettime(clock, &mut time) };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

/// Watches how much time the host of a virtual machine takes from its cores.
pub(crate) struct Steal(Option<(u64, u64)>);

impl Steal {
    pub(crate) fn start() -> Self {
        Self(Self::ticks())
    }

    /// Its share of the time since the start.
    pub(crate) fn percent(&self) -> Option<f64> {
        let ((stolen_before, all_before), (stolen, all)) = self.0.zip(Self::ticks())?;
        let all = all.checked_sub(all_before).filter(|&all| all > 0)?;
        Some(100.0 * stolen.saturating_sub(stolen_before) as f64 / all as f64)
    }

    /// Those stolen, which are the last of the eight kinds, and all.
    fn ticks() -> Option<(u64, u64)> {
        let statistics = fs::read_to_string("/proc/stat").ok()?;
        let kinds = statistics.split_whitespace().skip(1).take(8);
        let kinds: Vec<u64> = kinds.map(str::parse).collect::<Result<_, _>>().ok()?;
        Some((*kinds.last()?, kinds.iter().sum()))
    }
}

/// Keeps the calling thread on the core that it is on, with that core's caches.
pub(crate) fn stay_on_this_core() -> io::Result<()> {
    // SAFETY: the call has no arguments.
    let core = crate::check(unsafe { libc::sched_getcpu() })? as usize;
    // SAFETY: zero is the empty set, `CPU_SET` checks its index, and the size is the set's.
    crate::check(unsafe {
        let mut cores: libc::cpu_set_t = mem::zeroed();
        libc::CPU_SET(core, &mut cores);
        libc::sched_setaffinity(0, size_of_val(&cores), &cores)
    })?;
    Ok(())
}

/// The processor and kernel, for the caption of a plot.
pub(crate) fn describe_machine() -> String {
    let read = |path| fs::read_to_string(path).unwrap_or_default();
    let (processors, release) = (read("/proc/cpuinfo"), read("/proc/sys/kernel/osrelease"));
    let model = processors.lines().find_map(|line| line.strip_prefix("model name\t: "));
    let version = release.trim().split('-').next().unwrap_or_default();
    format!("{}, Linux {version}", model.unwrap_or(std::env::consts::ARCH))
}
