//! What the control plane tells a dataplane, and what it hears back.
//!
//! The unit is one direction of one bearer: packets that arrive at an [`Ingress`] follow its
//! [`Rule`]. A bearer is therefore two rules, and a dataplane knows nothing of subscribers.

use std::{
    net::{Ipv4Addr, Ipv6Addr},
    ops::Range,
};

use s4gw_wire::{BitRate, PdpAddress, Teid, TunnelEndpoint};

/// Where packets arrive.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Ingress {
    /// In GTP-U, with a TEID of our [`TeidSpace`].
    Teid(Teid),
    /// From SGi, for this address of a breakout pool.
    Ipv4(Ipv4Addr),
    /// From SGi, for this /64 of a breakout pool. The low 64 bits are zero.
    Ipv6(Ipv6Addr),
}

/// Where packets go.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Egress {
    /// In GTP-U to a peer. Packets held by an earlier [`Egress::Buffer`] leave first, in order.
    ///
    /// The peer may be this dataplane itself, when both roles share it.
    Tunnel(TunnelEndpoint),
    /// Out of SGi, if the source is the phone's own address or prefix.
    Breakout(PdpAddress),
    /// Into a bounded buffer. The first packet causes one [`Report::Buffered`].
    Buffer,
    /// Nowhere. The TEID is known, so the sender gets no Error Indication.
    Drop,
}

/// The bit rate above which packets are dropped. Buffered packets are exempt.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Limit {
    None,
    /// An MBR, or the APN-AMBR on a default bearer.
    Own(BitRate),
    /// The [`Limit::Own`] of another rule, spent together: the APN-AMBR on other non-GBR bearers.
    SharedWith(Ingress),
}

/// The treatment of the packets of one [`Ingress`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Rule {
    pub egress: Egress,
    /// Chooses the DSCP of the outer header.
    pub qci: u8,
    pub limit: Limit,
}

/// An order to the dataplane. It is in force before the next one, and before any message that the
/// control plane sends after it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Command {
    /// Adds a rule or replaces it, keeping its usage counts and its buffer.
    ///
    /// A change from one [`Egress::Tunnel`] to another sends an End Marker on the old one.
    Set(Ingress, Rule),
    /// Frees the buffer, so that the next packet is reported as the first again.
    Discard(Ingress),
    /// Removes a rule and frees its buffer.
    Remove(Ingress),
}

/// News from the dataplane. It may concern a rule that has changed since.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Report {
    /// A packet is waiting: the first since the rule became [`Egress::Buffer`], or since its buffer
    /// was emptied by [`Command::Discard`] or by age. It is repeated for a packet that comes a whole
    /// age limit after the last report.
    Buffered(Ingress),
    /// The peer at this endpoint does not know its TEID (TS 29.281 7.3.1).
    ErrorIndication(TunnelEndpoint),
}

/// The user-plane TEIDs that one role may hand out.
///
/// The low bits of a TEID index the dataplane's table, so a lookup is one memory access. The rest
/// are a random tag that is never zero, so a stale or guessed TEID misses.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TeidSpace {
    /// How many low bits are the index: [`TeidSpace::index_bits`] of the size of the whole table.
    pub index_bits: u32,
    /// This role's part of the table.
    pub indexes: Range<u32>,
}

impl TeidSpace {
    /// The largest table, which leaves eight bits for the tag.
    pub const MAX_TABLE_SIZE: u32 = 1 << 24;

    /// The width of an index into a table of `size` records.
    pub const fn index_bits(size: u32) -> u32 {
        size.next_power_of_two().trailing_zeros()
    }

    /// All of a table of `size` records.
    pub const fn whole(size: u32) -> Self {
        Self { index_bits: Self::index_bits(size), indexes: 0..size }
    }

    /// Whether `teid` indexes this part of the table.
    pub fn contains(&self, teid: Teid) -> bool {
        self.indexes.contains(&(teid.0 & ((1 << self.index_bits) - 1)))
    }

    /// Two halves, for two roles that share a table.
    pub fn halves(self) -> (Self, Self) {
        let Self { index_bits, indexes: Range { start, end } } = self;
        let middle = start.midpoint(end);
        (Self { index_bits, indexes: start..middle }, Self { index_bits, indexes: middle..end })
    }
}
