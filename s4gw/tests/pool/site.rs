//! The hosts of a pool on one switch, and its phones.

use std::{
    fs,
    io::{BufRead, BufReader, ErrorKind, Read, Write},
    net::{IpAddr, Ipv4Addr, TcpStream, UdpSocket},
    time::Duration,
};

use s4gw_lab::{Lan, Namespace};
use s4gw_sim::{
    Addresses, Failure, Flow, PhoneId, RncId, Setup, Sockets, Subscriber, Transport, World,
    phone::{Activation, Command, State},
    rnc::{SgsnConfig, SgsnId},
};
use s4gw_testkit::{Daemon, eventually};
use s4gw_wire::{Nsapi, PdpType};
use tempfile::TempDir;

use crate::node::Node;

pub(crate) const RNC: RncId = RncId(0);
pub(crate) const NRI_BITS: u8 = 8;
/// The APNs of every phone. A Serving GW breaks the first out, and relays the second to the P-GW.
const APNS: [&str; 2] = ["internet", "corporate"];

pub(crate) type Outcome<T = ()> = Result<T, Failure>;

pub(crate) struct Site {
    pub(crate) world: World,
    pub(crate) sgsns: [Node; 2],
    pub(crate) sgws: [Node; 2],
    pub(crate) folder: TempDir,
    _hlr: Daemon,
    _lan: Lan,
}

/// Runs `test` once so many phones have their contexts. `settings` are for both SGSNs.
pub(crate) fn run(phones: u32, settings: &[(&str, &str)], test: fn(&mut Site) -> Outcome) {
    if s4gw_testkit::require_root() && s4gw_testkit::require_program("osmo-hlr") {
        let mut site = Site::start(phones, settings).unwrap();
        let outcome = site.switch_on().and_then(|()| test(&mut site));
        outcome.and_then(|()| site.world.check_no_faults()).unwrap();
    }
}

fn address(host: u8) -> IpAddr {
    [192, 0, 2, host].into()
}

fn nsapis() -> [Nsapi; 2] {
    [0, 1].map(|place| Nsapi::all().nth(place).unwrap())
}

impl Site {
    fn start(phones: u32, settings: &[(&str, &str)]) -> Outcome<Self> {
        let mut lan = Lan::new().unwrap();
        let mut host = |number| lan.add_host(&[address(number)]).unwrap();
        let mut setup = Setup::sized(phones, 1);
        let member = |place| {
            let mut sgsn = SgsnConfig::new(SgsnId(place));
            sgsn.nris.push(place as u16 + 1);
            sgsn
        };
        (setup.rncs[0].sgsns, setup.rncs[0].nri_bits) = ([0, 1].map(member).into(), NRI_BITS);

        let folder = tempfile::tempdir().unwrap();
        let hlr = start_hlr(&host(5), &folder, &setup.subscribers);
        let second_sgsn = [
            ("hlr.ipa_name", "SGSN-2"),
            ("sgsn.gtpc_address", "192.0.2.12"),
            ("sgsn.iu.point_code", "0.23.5"),
            ("sgsn.pool.nri", "2"),
        ];
        let second_sgw =
            [("sgw.gtpc_address", "192.0.2.22"), ("sgw.breakout.0.ipv4_pool", "10.2.0.0/16")];
        let mut sgsns = [(11, &[][..]), (12, &second_sgsn)].map(|(number, own)| {
            Node::start(host(number), include_str!("sgsn.toml"), &[own, settings].concat())
        });
        let mut sgws = [(21, &[][..]), (22, &second_sgw)]
            .map(|(number, own)| Node::start(host(number), include_str!("sgw.toml"), own));
        sgws.iter_mut().for_each(|sgw| sgw.process.wait_for(" ready"));
        sgsns.iter_mut().for_each(|sgsn| sgsn.process.wait_for("the HLR is up"));

        let (ran, rnc, pgw) = (host(101), address(101), address(30));
        let mut sockets = Sockets::new(Default::default());
        let link = |number| Transport::Connect((address(number), 2905).into());
        ran.run(|| sockets.bind_rnc(rnc, link(11)).and(sockets.bind_link(rnc, link(12))))
            .unwrap()?;
        host(30).run(|| sockets.bind_pgw(pgw)).unwrap()?;
        let mut world = World::new(&setup, Addresses::new(vec![rnc], Some(pgw)), sockets, 1)?;
        world.set_patience(Duration::from_secs(90));
        Ok(Self { world, sgsns, sgws, folder, _hlr: hlr, _lan: lan })
    }

    fn switch_on(&mut self) -> Outcome {
        self.world.connect()?;
        for phone in self.world.phones() {
            self.world.tune(phone, |phone| phone.reactivates = true)?;
            self.world.command(phone, Command::Attach)?;
            for (nsapi, apn) in nsapis().into_iter().zip(APNS) {
                let activation = Activation::new(PdpType::Ipv4).on(apn.parse().unwrap());
                self.world.command(phone, Command::Activate(nsapi, activation))?;
            }
        }
        self.wait_for_all("have its RABs", |world, phone| world.rnc(RNC).rabs(phone).len() == 2)
    }

    /// Waits until every phone has its contexts, and `is_so`.
    pub(crate) fn wait_for_all(
        &mut self,
        what: &str,
        is_so: impl Fn(&World, PhoneId) -> bool,
    ) -> Outcome {
        self.world.phones().try_for_each(|id| {
            self.world.wait_until(format!("phone {} to {what}", id.0), |world| {
                let phone = world.phone(id);
                let active = phone.contexts().iter().filter(|it| it.is_active()).count();
                phone.state() == State::Registered && active == APNS.len() && is_so(world, id)
            })
        })
    }

    /// Lets every other pair of phones go idle, so that each SGSN has phones in both modes.
    pub(crate) fn release_some(&mut self) -> Outcome {
        let mut some = self.world.phones().filter(|phone| phone.0 % 4 < 2);
        some.try_for_each(|phone| self.world.release(phone))
    }

    pub(crate) fn send_uplink(&mut self, phone: PhoneId) -> Outcome {
        let flow = self.world.open_flow(Flow::uplink(phone, nsapis()[1]))?;
        self.world.send(flow, 1)
    }

    /// Checks that each phone gets a packet from the host of its Serving GW, for which an idle one is
    /// paged, and that it exchanges some with the P-GW.
    pub(crate) fn all_have_data(&mut self) -> Outcome {
        self.world.phones().try_for_each(|phone| {
            let first_record = self.world.records().len();
            let (text, to) =
                (format!("for phone {}", phone.0), breakout_address(&self.world, phone));
            let send = || UdpSocket::bind("0.0.0.0:9")?.send_to(text.as_bytes(), (to, 9));
            self.sgws[sgw_of(&self.world, phone)].host.run(send).unwrap().unwrap();
            self.world.wait_until(format!("the packet {text}"), |world| {
                world.records()[first_record..]
                    .iter()
                    .any(|it| it.octets.ends_with(text.as_bytes()))
            })?;
            self.world.exchange(phone, nsapis()[1], 2)
        })
    }

    /// The IMSIs of the phones that `is_wanted` picks, in order.
    pub(crate) fn imsis(&self, is_wanted: impl Fn(&World, PhoneId) -> bool) -> Vec<String> {
        let wanted = self.world.phones().filter(|&phone| is_wanted(&self.world, phone));
        wanted.map(|phone| self.world.phone(phone).imsi().to_string()).collect()
    }
}

pub(crate) fn breakout_address(world: &World, phone: PhoneId) -> Ipv4Addr {
    world.phone(phone).context(nsapis()[0]).unwrap().address.ipv4().unwrap()
}

/// The place of the Serving GW whose pool has the phone's address.
pub(crate) fn sgw_of(world: &World, phone: PhoneId) -> usize {
    usize::from(breakout_address(world, phone).octets()[1]) - 1
}

/// The place of the SGSN whose NRI is in the phone's P-TMSI.
pub(crate) fn sgsn_of(world: &World, phone: PhoneId) -> Option<usize> {
    Some(world.rnc(RNC).owner(world.phone(phone).memory().ptmsi?)?.0)
}

fn start_hlr(host: &Namespace, folder: &TempDir, subscribers: &[Subscriber]) -> Daemon {
    fs::write(folder.path().join("osmo-hlr.cfg"), "hlr\n gsup\n  bind ip 192.0.2.5\n").unwrap();
    let hlr = Daemon::start(host.command("osmo-hlr").current_dir(folder).args(["-l", ":memory:"]));
    let connect = || eventually("the VTY", || TcpStream::connect("127.0.0.1:4258").ok());
    let mut vty = host.run(connect).unwrap();
    vty.set_read_timeout(Some(Duration::from_secs(90))).unwrap();
    let (mut output, mut prompt) = (BufReader::new(vty.try_clone().unwrap()), Vec::new());
    let mut command = |line: String| {
        vty.write_all(format!("{line}\r\n").as_bytes()).unwrap();
        assert!(output.read_until(b'#', &mut prompt).unwrap() > 0, "the VTY closed at {line}");
    };
    command("enable".into());
    for Subscriber { imsi, k, opc, .. } in subscribers {
        let [k, opc] = [k, opc].map(|key| hex::encode(key.expose()));
        command(format!("subscriber imsi {imsi} create"));
        command(format!("subscriber imsi {imsi} update aud3g milenage k {k} opc {opc}"));
    }
    // A `#` does not prove that the last command has run, but the end of the session does.
    vty.write_all(b"exit\r\n").unwrap();
    let end = output.read_to_end(&mut prompt).map_err(|error| error.kind());
    assert!(matches!(end, Ok(_) | Err(ErrorKind::ConnectionReset)), "{end:?}");
    hlr
}
