//! The load of a Serving GW alone: an SGSN and a P-GW that know only what a cycle needs.

use std::{
    collections::HashMap,
    io::ErrorKind,
    net::{IpAddr, Ipv4Addr, UdpSocket},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use s4gw_sim::{PLMN, Subscriber, pgw::POOLS};
use s4gw_wire::{
    Lai, Nsapi, PdpAddress, PdpType, Sai, Teid, TunnelEndpoint,
    gtpv2::{
        self, Arp, BearerCreated, BearerQos, BearerToCreate, BearerToModify, Cause,
        CreateSessionRequest, CreateSessionResponse, DeleteSessionRequest, DeleteSessionResponse,
        EchoResponse, Fteid, Header, Indication, Interface, Message, MessageType,
        ModifyBearerRequest, RatType, ReleaseAccessBearersRequest, Uli,
    },
};

use super::{Addresses, scattered};
use crate::output::progress;

/// The most requests that are open at once. A socket's default buffer holds them.
const WINDOW: usize = 128;
/// The load sleeps when it has nothing to read, so that the gateway does not pay for waking it.
const NAP: Duration = Duration::from_micros(50);
/// After a silence this long the open requests have failed. None is repeated.
const PATIENCE: Duration = Duration::from_secs(5);
const EBI: Nsapi = Nsapi::FIRST;

#[derive(Clone, Copy)]
enum Request {
    Create,
    Modify,
    Release,
    Delete,
}

/// One session for each subscriber. All our TEIDs of a session are its place, counted from 1.
pub(super) struct Sessions {
    addresses: Addresses,
    open5gs: bool,
    sgsn: UdpSocket,
    pgw: UdpSocket,
    /// The Serving GW's TEIDs, on S4 and on S5.
    teids: Vec<(Teid, Teid)>,
    /// By sequence number: the session, the reply that is due, and the requests that follow.
    open: HashMap<u32, (usize, MessageType, &'static [Request])>,
    sequence: u32,
    last_heard: Instant,
    completed: u64,
    pub(super) failed: u64,
}

impl Sessions {
    pub(super) fn new(addresses: Addresses, count: u32, open5gs: bool) -> Result<Self> {
        let bind = |address: IpAddr| {
            let socket = UdpSocket::bind((address, gtpv2::PORT))
                .with_context(|| format!("cannot listen for GTP-C on {address}"))?;
            socket.set_nonblocking(true)?;
            anyhow::Ok(socket)
        };
        Ok(Self {
            addresses,
            open5gs,
            sgsn: bind(addresses.sgsn)?,
            pgw: bind(addresses.pgw)?,
            teids: vec![Default::default(); count as usize],
            open: HashMap::new(),
            sequence: 0,
            last_heard: Instant::now(),
            completed: 0,
            failed: 0,
        })
    }

    pub(super) fn delete(&mut self) -> Result<()> {
        self.for_each("delete", &[Request::Delete])
    }

    fn for_each(&mut self, label: &str, script: &'static [Request]) -> Result<()> {
        let (bar, failed) = (progress(label.into(), self.teids.len() as u32), self.failed);
        for session in 0..self.teids.len() {
            self.wait_for_fewer_than(WINDOW)?;
            ensure!(self.failed == failed, "the Serving GW did not {label} a session");
            self.send(session, script)?;
            bar.inc(1);
        }
        self.wait_for_fewer_than(1)
    }

    /// Sends the first request of `script`. Each of the others follows an acceptance.
    fn send(&mut self, session: usize, script: &'static [Request]) -> Result<()> {
        let Some((&request, rest)) = script.split_first() else {
            self.completed += 1;
            return Ok(());
        };
        let message = self.message(session, request);
        let reply = message.message_type().reply().context("a request has a reply")?;
        self.sequence = self.sequence % (Header::COMMAND_BIT - 1) + 1;
        self.open.insert(self.sequence, (session, reply, rest));
        let datagram = message.encode(self.teids[session].0, self.sequence);
        self.sgsn.send_to(&datagram, (self.addresses.sgw, gtpv2::PORT))?;
        Ok(())
    }

    fn message(&self, session: usize, request: Request) -> Message {
        let (Addresses { rnc, sgsn, pgw, .. }, teid) = (self.addresses, own_teid(session));
        match request {
            Request::Create => {
                let Subscriber { imsi, apns, .. } = Subscriber::numbered(teid.0);
                let sai = Sai { lai: Lai { plmn: PLMN, lac: 1 }, sac: 1 };
                let sender = fteid(Interface::S4C_SGSN, sgsn, teid);
                let bearers = [BearerToCreate::new(EBI, BearerQos::non_gbr(9, Arp::new(9)))];
                Message::from(CreateSessionRequest {
                    imsi: Some(imsi),
                    uli: Some(Uli { sai: Some(sai), ..Uli::default() }),
                    serving_network: Some(PLMN),
                    pgw: Some(fteid(Interface::S5C_PGW, pgw, Teid(0))),
                    pdn_type: Some(PdpType::Ipv4),
                    paa: Some(PdpAddress::dynamic(PdpType::Ipv4)),
                    ambr: Some(apns[0].ambr),
                    ..CreateSessionRequest::new(
                        sender,
                        RatType::UTRAN,
                        apns[0].apn.clone(),
                        bearers,
                    )
                })
            }
            Request::Modify => {
                let s12_rnc = Some(fteid(Interface::S12_RNC, rnc, teid));
                let s1u_enodeb = s12_rnc.filter(|_| self.open5gs);
                Message::from(ModifyBearerRequest {
                    indication: Indication::DTF,
                    bearers: vec![BearerToModify {
                        s12_rnc,
                        s1u_enodeb,
                        ..BearerToModify::new(EBI)
                    }],
                    ..ModifyBearerRequest::new()
                })
            }
            Request::Release => ReleaseAccessBearersRequest::new().into(),
            Request::Delete => Message::from(DeleteSessionRequest {
                linked_ebi: Some(EBI),
                indication: Indication::OI,
                ..DeleteSessionRequest::new()
            }),
        }
    }

    fn wait_for_fewer_than(&mut self, limit: usize) -> Result<()> {
        while self.open.len() >= limit {
            if self.serve_sgsn()? || self.serve_pgw()? {
                self.last_heard = Instant::now();
            } else if self.last_heard.elapsed() < PATIENCE {
                thread::sleep(NAP);
            } else {
                self.failed += self.open.drain().count() as u64;
                self.last_heard = Instant::now();
            }
        }
        Ok(())
    }

    /// Checks a reply, if one has come, and says whether one had.
    fn serve_sgsn(&mut self) -> Result<bool> {
        let Some((header, message)) = receive(&self.sgsn)? else { return Ok(false) };
        let Some((session, reply, rest)) = self.open.remove(&header.sequence) else {
            return Ok(true);
        };
        let is_accepted = header.message_type == reply
            && header.teid == Some(own_teid(session))
            && message.cause().is_some_and(|it| it.value == Cause::REQUEST_ACCEPTED);
        if let Message::CreateSessionResponse(CreateSessionResponse { sender: Some(sgw), .. }) =
            message
        {
            self.teids[session].0 = sgw.teid;
        }
        if is_accepted {
            self.send(session, rest)?;
        } else {
            self.failed += 1;
        }
        Ok(true)
    }

    /// Accepts a request on S5, if one has come, and says whether one had.
    fn serve_pgw(&mut self) -> Result<bool> {
        let Some((header, request)) = receive(&self.pgw)? else { return Ok(false) };
        let Addresses { sgw, pgw, .. } = self.addresses;
        let (teid, reply) = match request {
            Message::CreateSessionRequest(CreateSessionRequest {
                imsi: Some(imsi),
                sender,
                ..
            }) => {
                // The last digits of a numbered subscriber's IMSI are its number.
                let teid = Teid((imsi.to_string().parse::<u64>()? % 10_000_000) as u32);
                self.s5_teid(teid).map(|known| *known = sender.teid)?;
                let address = Ipv4Addr::from_bits(POOLS.0.0.to_bits() + teid.0);
                let response = CreateSessionResponse {
                    pgw: Some(fteid(Interface::S5C_PGW, pgw, teid)),
                    paa: Some(PdpAddress::Ipv4(address)),
                    bearers: vec![BearerCreated {
                        s5u_pgw: Some(fteid(Interface::S5U_PGW, pgw, teid)),
                        ..BearerCreated::new(EBI, Cause::REQUEST_ACCEPTED)
                    }],
                    ..CreateSessionResponse::new(Cause::REQUEST_ACCEPTED)
                };
                (teid, Message::from(response))
            }
            Message::DeleteSessionRequest(_) => {
                let response = DeleteSessionResponse::new(Cause::REQUEST_ACCEPTED);
                (header.teid.unwrap_or_default(), response.into())
            }
            _ => return Ok(true),
        };
        let datagram = reply.encode(*self.s5_teid(teid)?, header.sequence);
        self.pgw.send_to(&datagram, (sgw, gtpv2::PORT))?;
        Ok(true)
    }

    fn s5_teid(&mut self, own: Teid) -> Result<&mut Teid> {
        let teids = self.teids.get_mut(own.0.wrapping_sub(1) as usize);
        Ok(&mut teids.context("the Serving GW names a session that is not ours")?.1)
    }
}

impl Sessions {
    /// Gives each subscriber a bearer, and leaves it idle.
    pub(super) fn create(&mut self) -> Result<()> {
        self.for_each("create", &[Request::Create, Request::Modify, Request::Release])
    }

    /// Runs cycles as fast as they go, and returns how many were completed.
    pub(super) fn cycle(&mut self, length: Duration) -> Result<u64> {
        let (bar, start) = (progress("cycles".into(), length.as_secs() as u32), Instant::now());
        self.completed = 0;
        for turn in (0..).take_while(|_| start.elapsed() < length) {
            self.wait_for_fewer_than(WINDOW.min(self.teids.len()))?;
            self.send(scattered(turn, self.teids.len()), &[Request::Modify, Request::Release])?;
            bar.set_position(start.elapsed().as_secs());
        }
        self.wait_for_fewer_than(1)?;
        Ok(self.completed)
    }
}

fn own_teid(session: usize) -> Teid {
    Teid(session as u32 + 1)
}

fn fteid(interface: Interface, address: IpAddr, teid: Teid) -> Fteid {
    Fteid::new(interface, TunnelEndpoint { address, teid })
}

/// The next message, unless it is an Echo Request, which is answered.
fn receive(socket: &UdpSocket) -> Result<Option<(Header, Message)>> {
    let mut buffer = [0; 2048];
    let (length, from) = match socket.recv_from(&mut buffer) {
        Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(None),
        received => received?,
    };
    let (header, message) = gtpv2::decode(&buffer[..length])
        .with_context(|| format!("{from} sent what cannot be decoded"))?;
    if header.message_type == MessageType::ECHO_REQUEST {
        let response = EchoResponse { recovery: Some(1), ..EchoResponse::new() };
        socket.send_to(&Message::from(response).encode(Teid(0), header.sequence), from)?;
        return Ok(None);
    }
    Ok(Some((header, message)))
}
