//! What phones and peers see when the real program is killed, stopped, or short of disk.

mod site;

use std::{
    fs::{self, File},
    io,
    process::Command,
    time::Duration,
};

use s4gw_lab::Disk;
use s4gw_sim::{Event, Failure, Flow, PhoneId, RncId, World, phone::Activation};
use s4gw_testkit::{eventually, require_root};
use s4gw_wire::{
    Nsapi, PdpAddress, PdpType,
    nas::{self, Gmm, ServiceType},
    ranap,
};
use serde_json::{Value, json};

use crate::site::{Node, Roles, Roles::*, Site};

const CALLER: PhoneId = PhoneId(0);
const CALLED: PhoneId = PhoneId(1);
const PHONES: [PhoneId; 2] = [CALLER, CALLED];
const NSAPI: Nsapi = Nsapi::FIRST;

fn activate(world: &mut World, phone: PhoneId) -> Result<Nsapi, Failure> {
    world.activate(phone, Activation::new(PdpType::Ipv4))
}

/// Gives both phones a session that has carried packets.
fn join(world: &mut World) -> Result<(), Failure> {
    PHONES.into_iter().try_for_each(|phone| {
        world.attach(phone)?;
        activate(world, phone)?;
        world.exchange(phone, NSAPI, 1)
    })
}

/// Next hops are resolved in the background, and XDP needs them to forward alone.
fn await_xdp(site: &mut Site) {
    let hand_ups = || site.nodes.iter().map(Node::hand_ups).sum::<u64>();
    eventually("XDP to forward both ways", || {
        let before = hand_ups();
        site.world.exchange(CALLER, NSAPI, 1).unwrap();
        (hand_ups() == before).then_some(())
    });
}

fn addresses(world: &World) -> [Option<PdpAddress>; 2] {
    PHONES.map(|phone| world.phone(phone).context(NSAPI).map(|context| context.address))
}

fn deliver(world: &mut World, flow: Flow) -> Result<(), Failure> {
    let flow = world.open_flow(flow)?;
    world.send(flow, 3)?;
    world.expect_delivered(flow)
}

/// Wakes one idle phone by its own packets, and the other by downlink.
fn wake(world: &mut World) -> Result<(), Failure> {
    for (flow, reason) in [
        (Flow::uplink(CALLER, NSAPI), ServiceType::Data),
        (Flow::downlink(CALLED, NSAPI), ServiceType::PagingResponse),
    ] {
        deliver(world, flow)?;
        assert_eq!(world.expect_uplink::<nas::ServiceRequest>(flow.phone)?.service_type, reason);
        world.exchange(flow.phone, NSAPI, 1)?;
    }
    Ok(())
}

/// Stops and starts processes, each given by its place, while one phone is active and one idle.
fn survive(processes: &[Roles], direct: bool, stops: &[(usize, &str)]) -> Result<(), Failure> {
    if !require_root() {
        return Ok(());
    }
    let folder = tempfile::tempdir().unwrap();
    let mut site = Site::new(folder.path(), processes, "xdp", direct);
    join(&mut site.world)?;
    await_xdp(&mut site);
    let before = (addresses(&site.world), site.restart_counters());
    for &(place, signal) in stops {
        let (world, node) = (&mut site.world, &mut site.nodes[place]);
        world.release(CALLED)?;
        world.step(format!("SIG{signal} to {:?}", node.roles));
        node.stop(signal);
        if node.roles == Sgw {
            world.exchange(CALLER, NSAPI, 3)?;
            node.start();
            world.exchange(CALLER, NSAPI, 3)?;
            world.release(CALLER)?;
        } else {
            // These leave before the RNC notices that its link is down, and ends the RAB.
            deliver(world, Flow::uplink(CALLER, NSAPI))?;
            world.wait_until("the link to fail", |world| !world.rnc(RncId(0)).is_ready())?;
            node.start();
            world.connect()?;
            let is_reset = |event: &Event| {
                matches!(event, Event::RncReceived(.., ranap::Message::Reset(_))).then_some(())
            };
            world.expect("a Reset from the SGSN", is_reset)?;
        }
        wake(world)?;
        let harm = world.events().find(|event| match event {
            Event::PhoneSent(_, message) => {
                matches!(message, nas::Message::Gmm(Gmm::AttachRequest(_)) | nas::Message::Sm(..))
            }
            event => matches!(event, Event::ErrorIndication(_)),
        });
        assert_eq!(harm, None, "SIG{signal} to {:?}", node.roles);
        assert_eq!((addresses(world), site.restart_counters()), before);
    }
    PHONES.into_iter().try_for_each(|phone| site.world.detach(phone))?;
    site.world.check_no_faults()
}

#[test]
fn a_direct_tunnel_survives_either_role() -> Result<(), Failure> {
    survive(&[Sgsn, Sgw], true, &[(1, "KILL"), (0, "KILL"), (1, "TERM"), (0, "TERM")])
}

#[test]
fn two_tunnels_survive_either_role() -> Result<(), Failure> {
    survive(&[Sgsn, Sgw], false, &[(0, "KILL"), (1, "KILL")])
}

#[test]
fn a_direct_tunnel_survives_both_roles_in_one_process() -> Result<(), Failure> {
    survive(&[Both], true, &[(0, "KILL")])
}

#[test]
fn two_tunnels_survive_both_roles_in_one_process() -> Result<(), Failure> {
    survive(&[Both], false, &[(0, "KILL"), (0, "TERM")])
}

#[test]
fn with_sockets_sessions_survive_and_only_lost_state_raises_the_restart_counters() {
    if !require_root() {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    let mut site = Site::new(folder.path(), &[Both], "socket", true);
    join(&mut site.world).unwrap();
    let before = site.restart_counters();
    site.nodes[0].stop("KILL");
    site.world.step("a restart");
    site.world.wait_for_idle(CALLER).unwrap();
    site.nodes[0].start();
    site.world.connect().unwrap();
    wake(&mut site.world).unwrap();
    assert_eq!(site.restart_counters(), before);

    site.nodes[0].stop("KILL");
    for journal in ["sgsn", "sgw"] {
        fs::remove_dir_all(site.nodes[0].state.join(journal)).unwrap();
    }
    site.nodes[0].start();
    assert_eq!(site.restart_counters(), before.map(|counter| counter.wrapping_add(1)));
}

#[test]
fn a_breakout_address_stays_leased_through_a_kill() -> Result<(), Failure> {
    if !require_root() {
        return Ok(());
    }
    let folder = tempfile::tempdir().unwrap();
    let mut site = Site::new(folder.path(), &[Both], "socket", true);
    let (world, node) = (&mut site.world, &mut site.nodes[0]);
    let breakout = "[[sgw.breakout]]\napn = \"internet\"\nipv4_pool = \"10.45.0.0/24\"\n";
    fs::write(&node.config, fs::read_to_string(&node.config).unwrap() + breakout).unwrap();
    for phone in PHONES {
        node.stop("KILL");
        world.wait_until("the link to fail", |world| !world.rnc(RncId(0)).is_ready())?;
        node.start();
        world.connect()?;
        world.attach(phone)?;
        activate(world, phone)?;
    }
    let leased = [2, 3].map(|host| Some(PdpAddress::Ipv4([10, 45, 0, host].into())));
    assert_eq!(addresses(world), leased);
    let sessions = node.ctl(&["session", "get", &world.phone(CALLER).imsi().to_string()]);
    assert_eq!(sessions[0]["addresses"], json!(["10.45.0.2"]));
    Ok(())
}

#[test]
fn a_full_disk_refuses_new_sessions_and_serves_the_old_until_there_is_room() -> Result<(), Failure>
{
    if !require_root() {
        return Ok(());
    }
    let folder = tempfile::tempdir().unwrap();
    let _disk = Disk::mount(folder.path(), 48 << 20).unwrap();
    let mut site = Site::new(folder.path(), &[Both], "socket", true);
    let (world, ballast) = (&mut site.world, folder.path().join("ballast"));
    join(world)?;

    let filled = io::copy(&mut io::repeat(1), &mut File::create(&ballast).unwrap());
    assert_eq!(filled.unwrap_err().kind(), io::ErrorKind::StorageFull);
    // The gateway notices once it has written enough to need more room.
    eventually("a refusal", || {
        world.step("another session");
        world.deactivate(CALLER, NSAPI).unwrap();
        activate(world, CALLER).err()
    });
    world.expect_downlink::<nas::ActivateReject>(CALLER)?;
    world.release(CALLED)?;
    deliver(world, Flow::downlink(CALLED, NSAPI))?;

    fs::remove_file(ballast).unwrap();
    eventually("a session", || activate(world, CALLER).ok());
    site.nodes[0].stop("KILL");
    world.step("a restart");
    world.wait_for_idle(CALLER)?;
    site.nodes[0].start();
    world.connect()?;
    wake(world)
}

#[test]
fn cleanup_refuses_while_the_node_runs_and_then_ends_its_forwarding() -> Result<(), Failure> {
    if !require_root() {
        return Ok(());
    }
    let folder = tempfile::tempdir().unwrap();
    let mut site = Site::new(folder.path(), &[Sgsn, Sgw], "xdp", true);
    join(&mut site.world)?;
    await_xdp(&mut site);
    let (world, sgw) = (&mut site.world, &mut site.nodes[1]);
    let nodes = || {
        let entries = fs::read_dir(site.bpffs.folder()).unwrap();
        entries.filter(|entry| entry.as_ref().unwrap().path().is_dir()).count()
    };
    let refusal = sgw.clean_up();
    assert!(!refusal.status.success());
    assert!(String::from_utf8_lossy(&refusal.stderr).contains("the node is running"));

    sgw.stop("TERM");
    world.exchange(CALLER, NSAPI, 1)?;
    assert_eq!(nodes(), 2);
    for removed in [1, 0] {
        let report: Value = serde_json::from_slice(&sgw.clean_up().stdout).unwrap();
        assert_eq!(report["removed"].as_array().unwrap().len(), removed);
    }
    assert_eq!(nodes(), 1, "the SGSN keeps its own");
    let flow = world.open_flow(Flow::uplink(CALLER, NSAPI))?;
    world.send(flow, 1)?;
    world.wait(Duration::from_millis(200))?;
    assert_eq!(world.tally(flow).lost(), 1);
    Ok(())
}

#[test]
fn a_store_of_format_1_opens_with_its_phones_and_their_sessions() {
    if !require_root() {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    let mut site = Site::new(folder.path(), &[Both], "socket", false);
    let node = &mut site.nodes[0];
    node.stop("KILL");
    fs::remove_dir_all(&node.state).and(fs::create_dir(&node.state)).unwrap();
    let fixture = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/store/sessions-1.tar.gz");
    let mut tar = Command::new("tar");
    assert!(tar.args(["-xzf", fixture]).current_dir(&node.state).status().unwrap().success());
    node.start();

    let pick = |what, pointers: &[&str]| {
        let pick = |it: &Value| pointers.iter().map(|at| it.pointer(at).cloned()).collect();
        Value::from_iter(node.ctl(&[what, "list"]).iter().map(pick).map(|it: Vec<_>| json!(it)))
    };
    assert_eq!(
        pick("phone", &["/imei", "/ptmsis/0", "/bearers/0/addresses", "/bearers/1/nsapi"]),
        json!([
            ["0010000000000101", 3_460_318_838_u32, ["10.64.0.1", "2001:db8:0:1::1"], 6],
            ["0010000000000201", 4_214_166_945_u32, ["10.64.0.2"], null],
        ])
    );
    assert_eq!(
        pick("session", &["/imsi", "/pgw/teid", "/ambr/downlink_bps", "/bearers/1/ebi"]),
        json!([
            ["001010000000001", 2_654_435_770_u32, 42_000_000, 6],
            ["001010000000002", 2_654_435_772_u32, 42_000_000, null],
        ])
    );
    assert_eq!(site.restart_counters(), [113, 214]);
}

#[test]
fn a_start_that_fails_loses_no_session_and_a_subscriber_removed_meanwhile_is_detached() {
    if !require_root() {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    let mut site = Site::new(folder.path(), &[Both], "socket", true);
    join(&mut site.world).unwrap();
    let node = &mut site.nodes[0];
    node.stop("KILL");
    let text = fs::read_to_string(&node.config).unwrap();
    fs::write(&node.config, &text[..text.rfind("[[subscribers]]").unwrap()]).unwrap();

    let mut mistyped = node.command("run");
    mistyped.env("S4GW__SGW__GTPC_ADDRESS", "192.0.2.33");
    let refusal = mistyped.env("S4GW__SGW__GTPU_ADDRESS", "192.0.2.3").output().unwrap().stderr;
    assert!(String::from_utf8_lossy(&refusal).contains("cannot listen for GTP-C"));
    node.start();
    let imsis = || node.ctl(&["session", "list"]).into_iter().map(|it| it["imsi"].clone());
    eventually("one session to be left", || imsis().eq(["001010000000001"]).then_some(()));
}
