//! Each benchmark runs briefly. These check what it reports, never how fast anything is.

use std::{
    fs,
    io::{BufRead, BufReader},
    os::unix::{fs::MetadataExt, process::CommandExt},
    path::Path,
    process::{Command, Output, Stdio},
};

use s4gw_lab::{Namespace, Port, veth};
use s4gw_testkit::{require_root, skip};
use serde_json::{Value, json};

const BENCH: &str = env!("CARGO_BIN_EXE_s4gw-bench");

fn bench(arguments: &str) -> Command {
    let mut command = Command::new(BENCH);
    command.args(arguments.split(' '));
    command
}

fn bench_in(host: &Namespace, arguments: &str) -> Command {
    let mut command = host.command(BENCH);
    command.args(arguments.split(' '));
    command
}

fn lines(output: &Output) -> Vec<Value> {
    let lines = str::from_utf8(&output.stdout).unwrap().lines();
    lines.map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn results(command: &mut Command) -> Vec<Value> {
    let output = command.arg("--json").output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    lines(&output)
}

fn require_gateway() -> bool {
    let is_built = Path::new(BENCH).with_file_name("s4gw").exists();
    if !is_built {
        skip("s4gw is not built: test with --workspace");
    }
    is_built
}

fn assert_fails_with(output: &Output, words: &str) {
    let complaint = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(1), "{complaint}");
    assert!(complaint.contains(words), "{complaint}");
}

fn column(rows: &[Value], key: &str) -> Value {
    rows.iter().map(|row| row[key].clone()).collect()
}

fn assert_positive(row: &Value, keys: &[&str]) {
    for key in keys {
        assert!(row[key].as_f64().is_some_and(|value| value > 0.0), "{key} of {row}");
    }
}

#[test]
fn packets_times_every_case_and_draws_it() {
    if !require_root() {
        return;
    }
    let plot = tempfile::NamedTempFile::new().unwrap();
    let mut command = bench("packets --tunnels 65536 --rounds 1 --packets 2000 --plot");
    let rows = results(command.arg(plot.path()));
    assert_eq!(column(&rows, "case"), json!(["relay", "decap", "encap"]));
    assert_eq!(column(&rows, "tunnels"), json!([65_536, 65_536, 65_536]));
    assert_positive(&rows[0], &["bytes_per_tunnel"]);
    let svg = fs::read_to_string(plot.path()).unwrap();
    for row in &rows {
        assert_positive(row, &["ns", "floor_ns", "serial_floor_ns", "stamper_ns"]);
        assert!(svg.contains(&format!(">{:.0}</text>", row["ns"].as_f64().unwrap())), "{svg}");
    }
}

#[test]
fn packets_refuses_a_file_that_is_not_eupf() {
    if require_root() {
        let output = bench("packets --tunnels 1 --eupf Cargo.toml").output().unwrap();
        assert_fails_with(&output, "cannot load eUPF from \"Cargo.toml\"");
    }
}

#[test]
fn wake_loses_nothing_on_either_dataplane() {
    if !require_root() {
        return;
    }
    let rows = results(&mut bench("wake --switches 20 --pps 2000"));
    assert_eq!(column(&rows, "dataplane"), json!(["xdp", "socket"]));
    for (key, value) in [("switches", 20), ("lost", 0), ("reordered", 0), ("duplicated", 0)] {
        assert_eq!(column(&rows, key), json!([value, value]), "{key}");
    }
    rows.iter().for_each(|row| assert_positive(row, &["sent", "buffered"]));
    assert_positive(&rows[0], &["xdp_packets"]);
}

#[test]
fn wake_notices_loss_and_fails() {
    if !require_root() {
        return;
    }
    let mut command = bench("wake --json --dataplane socket --switches 5 --idle-ms 100 --buffer 1");
    let output = command.args(["--pps", "2000"]).output().unwrap();
    assert_fails_with(&output, "dropped_buffer_full");
    assert_positive(&lines(&output)[0], &["lost"]);
}

#[test]
fn wire_measures_both_dataplanes_and_the_plain_relay() {
    if !require_root() {
        return;
    }
    let rows = results(&mut bench("wire --size imix --max-pps 500 --trial-ms 200 --steps 1"));
    assert_eq!(column(&rows, "case"), json!(["throughput", "throughput", "cpu"]));
    assert_eq!(column(&rows, "dataplane"), json!(["xdp", "socket", "socket"]));
    assert_eq!(column(&rows[..2], "limit"), json!(["generator", "generator"]));
    assert_positive(&rows[0], &["pps", "mbps", "p50_us", "p999_us"]);
    assert_positive(&rows[2], &["packets_per_cpu_second", "plain_packets_per_cpu_second"]);
}

/// Cables a tester to a gateway as `docs/performance.md` says, and returns the tester's command.
fn cable(tester: &Namespace, gateway: &Namespace) -> &'static str {
    let port = Port::new(gateway, "eth0").address("198.19.0.1/24".parse().unwrap());
    let (far, near) = veth(port.mac([2, 0, 0, 0, 0, 1]), Port::new(tester, "eth1")).unwrap();
    far.neighbour("198.19.0.2".parse().unwrap(), near.mac()).unwrap();
    "wire --generator eth1 --gateway-mac 02:00:00:00:00:01 --size 64 --max-pps 500 --trial-ms 200"
}

#[test]
fn wire_measures_named_interfaces_of_one_host() {
    if !require_root() {
        return;
    }
    let host = Namespace::new().unwrap();
    let rows = results(bench_in(&host, cable(&host, &host)).args(["--gateway", "eth0", "--send"]));
    assert_eq!(column(&rows, "dataplane"), json!(["xdp", "socket"]));
    rows.iter().for_each(|row| assert_positive(row, &["pps"]));
}

#[test]
fn wire_measures_a_gateway_on_another_host_only_when_told_to_send() {
    if !require_root() {
        return;
    }
    let (tester, gateway) = (Namespace::new().unwrap(), Namespace::new().unwrap());
    let arguments = cable(&tester, &gateway);
    let measure = || bench_in(&tester, arguments);
    assert_fails_with(&measure().output().unwrap(), "Add --send");
    assert_fails_with(&measure().arg("--send").output().unwrap(), "no packet reached the sink");

    let mut serve = bench_in(&gateway, "wire --gateway eth0 --send --serve 120");
    let mut server = serve.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let ready = BufReader::new(server.stdout.take().unwrap()).lines().next();
    assert!(ready.unwrap().unwrap().starts_with("Relaying 1,000 tunnels"));
    let rows = results(measure().arg("--send"));
    server.kill().unwrap();
    server.wait().unwrap();
    assert_eq!(column(&rows, "dataplane"), json!([null]));
    assert_positive(&rows[0], &["pps"]);
}

#[test]
fn without_root_every_benchmark_says_what_it_needs() {
    // Another user may be unable to reach the program by its path.
    let program = fs::File::open(BENCH).unwrap();
    for benchmark in ["packets", "wake", "wire"] {
        let mut command = Command::new("/proc/self/fd/0");
        command.arg(benchmark).stdin(program.try_clone().unwrap());
        if fs::metadata("/proc/self").unwrap().uid() == 0 {
            command.uid(65534);
        }
        assert_fails_with(&command.output().unwrap(), "needs root");
    }
}

#[test]
fn signalling_completes_cycles_with_both_roles_and_with_the_sgw_alone() {
    if !require_gateway() {
        return;
    }
    let both = results(&mut bench("signalling --subscribers 200,50 --trial-ms 300"));
    let alone = results(&mut bench("signalling --subscribers 200 --trial-ms 300 --sgw-only"));
    assert_eq!(column(&both, "subscribers"), json!([200, 50]));
    assert_eq!(column(&alone, "subscribers"), json!([200]));
    for row in both.iter().chain(&alone) {
        assert_eq!(row["failed"], 0);
        assert_positive(row, &["cycles", "cycles_per_cpu_second", "bytes_per_subscriber"]);
    }
    both.iter().for_each(|row| assert_positive(row, &["paging_p99_ms"]));
    let overload = "signalling --overload --subscribers 100 --trial-ms 300 --cpu-percent 90";
    assert_positive(&results(&mut bench(overload))[0], &["peak_per_second", "offered_per_second"]);
}

#[test]
fn restart_loses_nothing_in_any_part() {
    if !(require_root() && require_gateway()) {
        return;
    }
    let rows = results(&mut bench("restart --kills 3 --sessions 200"));
    assert_eq!(column(&rows, "kills"), json!([1, 3, 1]));
    for key in ["packets_lost", "sessions_lost", "reattaches"] {
        assert_eq!(column(&rows, key), json!([0, 0, 0]), "{key}");
    }
    rows.iter().for_each(|row| assert_positive(row, &["sessions"]));
    assert_positive(&rows[0], &["packets"]);
    assert_positive(&rows[2], &["serving_after_seconds"]);
}

#[test]
fn soak_ends_with_nothing_held() {
    if !(require_root() && require_gateway()) {
        return;
    }
    let rows = results(&mut bench("soak --seconds 1 --subscribers 40 --rate 100"));
    assert_eq!(rows[0]["held"]["sgw_sessions"], 40);
    assert_eq!(rows[0]["held"]["sgw_leased_addresses"], 10);
    assert_positive(&rows[0], &["resident_bytes", "store_bytes"]);
    assert_eq!(rows.last().unwrap()["held"], json!({}));
}
