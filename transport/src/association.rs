//! One connected socket, as a source and a sink of M3UA messages.

use std::{
    collections::VecDeque,
    io::{self, ErrorKind, Read},
    net::SocketAddr,
    os::fd::{AsFd, BorrowedFd},
    time::Duration,
};

use s4gw_wire::m3ua;
use socket2::{SockAddr, Socket};

use crate::{Endpoint, Protocol, sctp};

const READ_OCTETS: usize = 64 << 10;
/// The most SCTP messages that are read before other sockets have their turn.
const READ_MESSAGES: usize = 256;
/// Messages for TCP are joined up to this length. The kernel charges for each piece of a gathered write.
const JOINED_OCTETS: usize = 64 << 10;
/// A peer that leaves this much unread is taken for dead.
const MAX_UNSENT_OCTETS: usize = 16 << 20;

/// What comes from the peer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Received<'a> {
    Message(&'a [u8]),
    /// The peer has lost its state, and has opened the association again (RFC 9260 5.2.4).
    Restart,
}

/// What the socket has yet to take: one message for SCTP, and any octets for TCP.
#[derive(Debug)]
struct Unsent {
    stream: u16,
    octets: Vec<u8>,
}

/// An SCTP association or a TCP connection. Any error ends it.
#[derive(Debug)]
pub struct Association {
    socket: Socket,
    protocol: Protocol,
    /// The highest stream that the peer accepts.
    last_stream: u16,
    /// The first `received` octets are the start of a message.
    inbox: Box<[u8]>,
    received: usize,
    unsent: VecDeque<Unsent>,
    unsent_octets: usize,
}

impl Association {
    pub(crate) fn new(socket: Socket, protocol: Protocol) -> Self {
        let (inbox, unsent) = (vec![0; READ_OCTETS].into(), VecDeque::new());
        Self { socket, protocol, last_stream: 0, inbox, received: 0, unsent, unsent_octets: 0 }
    }

    /// Starts to connect. Once the descriptor is writable, call [`Self::finish_connecting`].
    pub fn connect(
        protocol: Protocol,
        local: Option<&Endpoint>,
        remote: &Endpoint,
    ) -> io::Result<Self> {
        let socket = protocol.socket(local, Some(remote))?;
        // While a graceful end waits for the peer, the same two ports cannot be joined again.
        if local.is_some_and(|local| local.primary().port() != 0) {
            socket.set_linger(Some(Duration::ZERO))?;
        }
        let started = match protocol {
            Protocol::Sctp => sctp::connect(&socket, remote),
            Protocol::Tcp => socket.connect(&remote.primary().into()),
        };
        match started {
            Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => Err(error),
            _ => Ok(Self::new(socket, protocol)),
        }
    }

    /// Fails unless the association is established.
    pub fn finish_connecting(&mut self) -> io::Result<()> {
        self.socket.take_error()?.map_or(Ok(()), Err)?;
        if self.protocol == Protocol::Sctp {
            self.last_stream = sctp::Status::of(&self.socket)?.outbound_streams().saturating_sub(1);
        }
        Ok(())
    }

    /// The local and the remote address. Of the peer's several, it is the primary.
    pub fn ends(&self) -> io::Result<(SocketAddr, SocketAddr)> {
        let ip = |address: SockAddr| address.as_socket().ok_or(ErrorKind::InvalidData);
        let remote = match self.protocol {
            Protocol::Sctp => sctp::Status::of(&self.socket)?.primary(),
            Protocol::Tcp => ip(self.socket.peer_addr()?)?,
        };
        // An IPv6 socket shows IPv4 addresses as mapped ones.
        let plain = |end: SocketAddr| SocketAddr::new(end.ip().to_canonical(), end.port());
        Ok((plain(ip(self.socket.local_addr()?)?), plain(remote)))
    }

    /// Delivers some of what has come. The descriptor stays readable if there is more.
    pub fn receive(&mut self, deliver: impl FnMut(Received<'_>)) -> io::Result<()> {
        let outcome = match self.protocol {
            Protocol::Sctp => self.receive_messages(deliver),
            Protocol::Tcp => self.receive_stream(deliver),
        };
        outcome.or_else(|error| if is_transient(&error) { Ok(()) } else { Err(error) })
    }

    /// SCTP marks the messages, so a wrong length in one does not spoil the next.
    fn receive_messages(&mut self, mut deliver: impl FnMut(Received<'_>)) -> io::Result<()> {
        for _ in 0..READ_MESSAGES {
            match sctp::receive(&self.socket, &mut self.inbox[self.received..])? {
                sctp::Read::Data { length: 0, .. } => return Err(closed()),
                sctp::Read::Data { length, last: true } => {
                    let whole = std::mem::take(&mut self.received) + length;
                    deliver(Received::Message(&self.inbox[..whole]));
                }
                sctp::Read::Data { length, last: false } => {
                    self.received += length;
                    if self.received > m3ua::MAX_MESSAGE {
                        return Err(io::Error::other(m3ua::Error::Length));
                    }
                }
                sctp::Read::Restart => {
                    self.unsent.clear();
                    (self.received, self.unsent_octets) = (0, 0);
                    self.finish_connecting()?;
                    deliver(Received::Restart);
                }
                sctp::Read::OtherNotification => {}
            }
        }
        Ok(())
    }

    /// On TCP, each message's own length frames it.
    fn receive_stream(&mut self, mut deliver: impl FnMut(Received<'_>)) -> io::Result<()> {
        self.received += match (&self.socket).read(&mut self.inbox[self.received..])? {
            0 => return Err(closed()),
            length => length,
        };
        let mut stream = &self.inbox[..self.received];
        while let Some(message) = m3ua::split_frame(&mut stream).map_err(io::Error::other)? {
            deliver(Received::Message(message));
        }
        let rest = self.received - stream.len()..self.received;
        self.received = rest.len();
        self.inbox.copy_within(rest, 0);
        Ok(())
    }

    /// Holds a message for [`Self::flush`]. If the peer has no such stream, its last is used.
    pub fn queue(&mut self, stream: u16, octets: Vec<u8>) {
        self.unsent_octets += octets.len();
        match self.unsent.back_mut() {
            Some(last) if self.protocol == Protocol::Tcp && last.octets.len() < JOINED_OCTETS => {
                last.octets.extend(octets);
            }
            _ if octets.is_empty() => {}
            _ => self.unsent.push_back(Unsent { stream, octets }),
        }
    }

    /// Whether to flush again once the descriptor is writable.
    pub fn has_unsent(&self) -> bool {
        !self.unsent.is_empty()
    }

    /// Sends as much as the socket takes.
    pub fn flush(&mut self) -> io::Result<()> {
        while let Some(first) = self.unsent.front_mut() {
            let sent = match self.protocol {
                Protocol::Sctp => {
                    sctp::send(&self.socket, first.stream.min(self.last_stream), &first.octets)
                }
                Protocol::Tcp => self.socket.send_with_flags(&first.octets, libc::MSG_NOSIGNAL),
            };
            let sent = match sent {
                Err(error) if is_transient(&error) => break,
                sent => sent?,
            };
            self.unsent_octets -= sent;
            first.octets.drain(..sent);
            self.unsent.pop_front_if(|first| first.octets.is_empty());
        }
        if self.unsent_octets > MAX_UNSENT_OCTETS {
            return Err(io::Error::other("the peer has stopped reading"));
        }
        Ok(())
    }
}

impl AsFd for Association {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

fn closed() -> io::Error {
    io::Error::new(ErrorKind::UnexpectedEof, "the peer closed it")
}

fn is_transient(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
}
