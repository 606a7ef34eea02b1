//! The octets of a record.
//!
//! A record is its fields in order, with no names. So **a layout never changes once released**: a
//! new one takes a new table, and the old one is still read. A new table also raises the journal's
//! format number, so that an older release refuses it.

use std::{
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
    sync::Arc,
};

use s4gw_wire::{
    Apn, BitRate, BitRates, Imei, Imsi, Key, Lai, Msisdn, Nsapi, PdpAddress, Plmn, Ptmsi, Rai, Sai,
    Teid, TunnelEndpoint,
    gtpv2::{Arp, BearerQos, Cgi, ChangeReportingAction, Ecgi, NodeType, RatType, Tai, Uli},
    nas::{Cksn, LlcSapi, PtmsiSignature, Ti},
};
use smallvec::SmallVec;

/// A part of a record.
pub(crate) trait Field: Sized {
    fn put(&self, out: &mut Vec<u8>);
    /// Reads one from the front of `octets`.
    fn take(octets: &mut &[u8]) -> Option<Self>;
}

/// Lays a struct out as the fields listed. Those after `else` are not stored, and start as given.
/// Each field must be in one list or the other.
macro_rules! layout {
    ($type:ty { $($field:tt),* $(,)? } $(else { $($other:tt: $start:expr),* $(,)? })?) => {
        impl $crate::record::Field for $type {
            fn put(&self, out: &mut Vec<u8>) {
                $($crate::record::Field::put(&self.$field, out);)*
            }

            fn take(octets: &mut &[u8]) -> Option<Self> {
                Some(Self {
                    $($field: $crate::record::Field::take(octets)?,)*
                    $($($other: $start,)*)?
                })
            }
        }
    };
}
pub(crate) use layout;

/// Lays an enum out as the number of its variant, and then that variant's values.
macro_rules! variants {
    ($type:ty { $($number:literal => $variant:ident $(($($value:ident),*))?),* $(,)? }) => {
        impl $crate::record::Field for $type {
            fn put(&self, out: &mut Vec<u8>) {
                match self {
                    $(Self::$variant $(($($value),*))? => {
                        out.push($number);
                        $($($crate::record::Field::put($value, out);)*)?
                    })*
                }
            }

            fn take(octets: &mut &[u8]) -> Option<Self> {
                match <u8 as $crate::record::Field>::take(octets)? {
                    $($number => {
                        $($(let $value = $crate::record::Field::take(octets)?;)*)?
                        Some(Self::$variant $(($($value),*))?)
                    })*
                    _ => None,
                }
            }
        }
    };
}
pub(crate) use variants;

/// Stores a type as another one, from which it may fail to come back.
macro_rules! stored_as {
    ($type:ty: $inner:ty, $to:expr, $from:expr) => {
        impl Field for $type {
            fn put(&self, out: &mut Vec<u8>) {
                <$inner>::put(&$to(*self), out);
            }

            fn take(octets: &mut &[u8]) -> Option<Self> {
                <$inner>::take(octets).and_then($from)
            }
        }
    };
}

impl<const N: usize> Field for [u8; N] {
    fn put(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(self);
    }

    fn take(octets: &mut &[u8]) -> Option<Self> {
        octets.split_off(..N)?.try_into().ok()
    }
}

/// LEB128, since most bit rates are zero.
impl Field for u64 {
    fn put(&self, out: &mut Vec<u8>) {
        let mut rest = *self;
        while rest >= 0x80 {
            out.push(rest as u8 | 0x80);
            rest >>= 7;
        }
        out.push(rest as u8);
    }

    fn take(octets: &mut &[u8]) -> Option<Self> {
        let mut number = 0;
        for shift in (0..Self::BITS).step_by(7) {
            let octet = u8::take(octets)?;
            number |= Self::from(octet & 0x7f) << shift;
            if octet < 0x80 {
                return Some(number);
            }
        }
        None
    }
}

impl<T: Field> Field for Option<T> {
    fn put(&self, out: &mut Vec<u8>) {
        self.is_some().put(out);
        self.iter().for_each(|value| value.put(out));
    }

    fn take(octets: &mut &[u8]) -> Option<Self> {
        if bool::take(octets)? { T::take(octets).map(Some) } else { Some(None) }
    }
}

/// Lays values out as an `Option` each, up to a `None`. They are read as a `Vec`.
pub(crate) fn put_list<T>(
    values: impl IntoIterator<Item = T>,
    out: &mut Vec<u8>,
    put: impl Fn(T, &mut Vec<u8>),
) {
    for value in values {
        true.put(out);
        put(value, out);
    }
    false.put(out);
}

impl<T: Field> Field for Vec<T> {
    fn put(&self, out: &mut Vec<u8>) {
        put_list(self, out, T::put);
    }

    fn take(octets: &mut &[u8]) -> Option<Self> {
        let mut values = Self::new();
        while let Some(value) = <Option<T> as Field>::take(octets)? {
            // Lists are short, and there may be millions of them.
            values.reserve_exact(1);
            values.push(value);
        }
        Some(values)
    }
}

impl<T: Field, const N: usize> Field for SmallVec<[T; N]> {
    fn put(&self, out: &mut Vec<u8>) {
        put_list(self, out, T::put);
    }

    fn take(octets: &mut &[u8]) -> Option<Self> {
        Some(Vec::take(octets)?.into_iter().collect())
    }
}

macro_rules! pointers {
    ($($pointer:ident),*) => {$(
        impl<T: Field> Field for $pointer<T> {
            fn put(&self, out: &mut Vec<u8>) {
                T::put(self, out);
            }

            fn take(octets: &mut &[u8]) -> Option<Self> {
                T::take(octets).map(Self::new)
            }
        }
    )*};
}
pointers!(Box, Arc);

impl<A: Field, B: Field> Field for (A, B) {
    fn put(&self, out: &mut Vec<u8>) {
        self.0.put(out);
        self.1.put(out);
    }

    fn take(octets: &mut &[u8]) -> Option<Self> {
        Some((A::take(octets)?, B::take(octets)?))
    }
}

impl Field for Apn {
    fn put(&self, out: &mut Vec<u8>) {
        out.push(self.octets().len() as u8);
        out.extend_from_slice(self.octets());
    }

    fn take(octets: &mut &[u8]) -> Option<Self> {
        let length = u8::take(octets)?;
        Self::from_octets(octets.split_off(..length.into())?).ok()
    }
}

/// Digits as a number, after a 1 that keeps their leading zeros.
fn from_digits(digits: impl Iterator<Item = u8>) -> u64 {
    digits.fold(1, |number, digit| number * 10 + u64::from(digit))
}

fn to_digits<T: std::str::FromStr>(number: u64) -> Option<T> {
    number.to_string().strip_prefix('1')?.parse().ok()
}

stored_as!(u8: [u8; 1], u8::to_be_bytes, |it| Some(u8::from_be_bytes(it)));
stored_as!(u16: [u8; 2], u16::to_be_bytes, |it| Some(u16::from_be_bytes(it)));
stored_as!(u32: [u8; 4], u32::to_be_bytes, |it| Some(u32::from_be_bytes(it)));
stored_as!(bool: u8, u8::from, |it| (it < 2).then_some(it == 1));
stored_as!(Ipv4Addr: [u8; 4], |it: Self| it.octets(), |it| Some(it.into()));
stored_as!(Ipv6Addr: [u8; 16], |it: Self| it.octets(), |it| Some(it.into()));
stored_as!(Key: [u8; 16], |it: Self| *it.expose(), |it| Some(Self::new(it)));
stored_as!(Nsapi: u8, Nsapi::value, |it| it.try_into().ok());
stored_as!(BitRate: u64, BitRate::bps, |it| Some(Self::from_bps(it)));
stored_as!(Imsi: u64, |it: Self| from_digits(it.digits()), to_digits);
stored_as!(Imei: u64, |it: Self| from_digits(it.digits()), to_digits);
stored_as!(Msisdn: u64, |it: Self| from_digits(it.digits()), to_digits);

variants!(IpAddr { 4 => V4(address), 6 => V6(address) });
variants!(PdpAddress { 1 => Ipv4(ipv4), 2 => Ipv6(ipv6), 3 => Ipv4v6(ipv4, ipv6) });

layout!(Teid { 0 });
layout!(TunnelEndpoint { address, teid });
layout!(BitRates { uplink, downlink });
layout!(Arp { priority_level, may_preempt, preemptable });
layout!(BearerQos { arp, qci, mbr, gbr });
layout!(Plmn { 0 });
layout!(Lai { plmn, lac });
layout!(Rai { lai, rac });
layout!(Sai { lai, sac });
layout!(Cgi { lai, ci });
layout!(Tai { plmn, tac });
layout!(Ecgi { plmn, eci });
layout!(Uli { cgi, sai, rai, tai, ecgi, lai });
layout!(NodeType { 0 });
layout!(RatType { 0 });
layout!(ChangeReportingAction { 0 });
layout!(Ptmsi { 0 });
layout!(PtmsiSignature { 0 });
layout!(Cksn { 0 });
layout!(LlcSapi { 0 });
layout!(Ti { value, flag });
