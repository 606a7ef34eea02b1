//! The aligned Packed Encoding Rules (ITU-T X.691), as far as RANAP needs them.

use std::ops::RangeInclusive;

use super::container::Notes;

/// Why a value cannot be read.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Fault {
    /// The encoding is broken, and the whole message with it (TS 25.413 10.2).
    Syntax,
    /// The value means nothing here. The criticality of its IE decides (TS 25.413 10.3.4).
    NotUnderstood,
}

pub(super) type Result<T> = std::result::Result<T, Fault>;

/// The unit in which a long value is cut up (11.9.3.8).
const FRAGMENT: usize = 16384;

fn width(value: u32) -> u32 {
    u32::BITS - value.leading_zeros()
}

/// Reads values from a string of bits.
pub(super) struct Reader<'a, 'n> {
    octets: &'a [u8],
    /// In bits.
    position: usize,
    pub(super) notes: &'n mut Notes,
}

impl<'a, 'n> Reader<'a, 'n> {
    pub(super) fn new(octets: &'a [u8], notes: &'n mut Notes) -> Self {
        Self { octets, position: 0, notes }
    }

    /// Up to 32 bits, not aligned.
    #[inline(always)]
    pub(super) fn bits(&mut self, count: u32) -> Result<u32> {
        let end = self.position + count as usize;
        let octets = self.octets.get(self.position / 8..end.div_ceil(8)).ok_or(Fault::Syntax)?;
        let word = octets.iter().fold(0, |word, &octet| word << 8 | u64::from(octet));
        self.position = end;
        Ok((word >> (end.next_multiple_of(8) - end) & ((1 << count) - 1)) as u32)
    }

    pub(super) fn flag(&mut self) -> Result<bool> {
        Ok(self.bits(1)? == 1)
    }

    /// Octets from the next boundary on.
    pub(super) fn octets(&mut self, count: usize) -> Result<&'a [u8]> {
        let start = self.position.div_ceil(8);
        self.position = 8 * (start + count);
        self.octets.get(start..start + count).ok_or(Fault::Syntax)
    }

    pub(super) fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        self.octets(N)?.try_into().map_err(|_| Fault::Syntax)
    }

    #[inline(always)]
    fn aligned(&mut self, octets: u32) -> Result<u32> {
        Ok(self
            .octets(octets as usize)?
            .iter()
            .fold(0, |word, &octet| word << 8 | u32::from(octet)))
    }

    /// A constrained whole number (11.5.7). Where it is inlined, its range picks the form.
    #[inline(always)]
    pub(super) fn int<T: TryFrom<u32>>(&mut self, range: RangeInclusive<u32>) -> Result<T> {
        let span = range.end() - range.start();
        let offset = match span {
            0..255 => self.bits(width(span))?,
            255..65536 => self.aligned(width(span).div_ceil(8))?,
            _ => {
                let most = width(span).div_ceil(8);
                let octets = self.bits(width(most - 1))? + 1;
                self.aligned((octets <= most).then_some(octets).ok_or(Fault::Syntax)?)?
            }
        };
        let value = (offset <= span).then(|| range.start() + offset);
        value.and_then(|value| value.try_into().ok()).ok_or(Fault::Syntax)
    }

    /// The extension bit of a type whose extensions are not known here.
    pub(super) fn root(&mut self) -> Result<()> {
        if self.flag()? { Err(Fault::NotUnderstood) } else { Ok(()) }
    }

    /// The index of a CHOICE or ENUMERATED that has `count` values and then an extension marker.
    /// Extensions count on from there.
    pub(super) fn index(&mut self, count: u32) -> Result<u32> {
        if self.flag()? { Ok(count + self.small()?) } else { self.int(0..=count - 1) }
    }

    /// A normally small number (11.6).
    pub(super) fn small(&mut self) -> Result<u32> {
        self.root()?;
        self.bits(6)
    }

    /// An unconstrained OCTET STRING, or an open type (11.2). Fragments are refused: no message on
    /// Iu-PS comes near 16 kB.
    pub(super) fn string(&mut self) -> Result<&'a [u8]> {
        let length = match self.aligned(1)? {
            short @ 0..0x80 => short,
            high @ 0x80..0xc0 => (high & 0x3f) << 8 | self.bits(8)?,
            _ => return Err(Fault::Syntax),
        };
        self.octets(length as usize)
    }

    /// An OPTIONAL component.
    pub(super) fn optional<T>(
        &mut self,
        present: bool,
        read: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<Option<T>> {
        present.then(|| read(self)).transpose()
    }

    /// A SEQUENCE OF from 1 to `max` items. It grows only as items are really read.
    pub(super) fn list<T>(
        &mut self,
        max: u32,
        mut item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        (0..self.int::<u32>(1..=max)?).map(|_| item(self)).collect()
    }
}

/// Writes values as a string of bits. What exceeds its constraint is cut down to it.
pub(super) struct Writer {
    octets: Vec<u8>,
    /// In bits.
    position: usize,
}

impl Writer {
    pub(super) fn new() -> Self {
        Self { octets: Vec::with_capacity(128), position: 0 }
    }

    pub(super) fn into_octets(self) -> Vec<u8> {
        self.octets
    }

    pub(super) fn position(&self) -> usize {
        self.position
    }

    /// Takes back all that was written after `position`, which did not share an octet with it.
    pub(super) fn rewind(&mut self, position: usize) {
        self.octets.truncate(position.div_ceil(8));
        self.position = position;
    }

    /// Fills in up to 32 bits that were written as zeros.
    pub(super) fn patch(&mut self, position: usize, count: u32, value: u32) {
        let end = position + count as usize;
        let mut word = (u64::from(value) & ((1 << count) - 1)) << (end.next_multiple_of(8) - end);
        let octets = self.octets.get_mut(position / 8..end.div_ceil(8)).unwrap_or_default();
        for octet in octets.iter_mut().rev() {
            *octet |= word as u8;
            word >>= 8;
        }
    }

    pub(super) fn bits(&mut self, count: u32, value: impl Into<u32>) {
        let start = self.position;
        self.position += count as usize;
        self.octets.resize(self.position.div_ceil(8), 0);
        self.patch(start, count, value.into());
    }

    pub(super) fn flag(&mut self, set: bool) {
        self.bits(1, set);
    }

    pub(super) fn octets(&mut self, octets: &[u8]) {
        self.octets.extend_from_slice(octets);
        self.position = 8 * self.octets.len();
    }

    fn aligned(&mut self, octets: u32, value: u32) {
        self.octets(value.to_be_bytes().get(4 - octets as usize..).unwrap_or_default());
    }

    #[inline]
    pub(super) fn int(&mut self, range: RangeInclusive<u32>, value: impl TryInto<u32>) {
        let (low, high) = range.into_inner();
        let (span, offset) = (high - low, value.try_into().unwrap_or(high).clamp(low, high) - low);
        match span {
            0..255 => self.bits(width(span), offset),
            255..65536 => self.aligned(width(span).div_ceil(8), offset),
            _ => {
                let octets = width(offset).div_ceil(8).max(1);
                self.bits(width(width(span).div_ceil(8) - 1), octets - 1);
                self.aligned(octets, offset);
            }
        }
    }

    pub(super) fn index(&mut self, count: u32, index: u32) {
        self.flag(index >= count);
        match index.checked_sub(count) {
            Some(extension) => self.bits(7, extension),
            None => self.int(0..=count - 1, index),
        }
    }

    pub(super) fn string(&mut self, mut octets: &[u8]) {
        while let Some(fragment) =
            octets.split_off(..FRAGMENT * (octets.len() / FRAGMENT).clamp(1, 4))
        {
            self.octets(&[0xc0 | (fragment.len() / FRAGMENT) as u8]);
            self.octets(fragment);
        }
        match octets.len() as u32 {
            short @ 0..0x80 => self.aligned(1, short),
            long => self.aligned(2, 0x8000 | long),
        }
        self.octets(octets);
    }

    /// An open type. Says whether `value` wrote anything.
    pub(super) fn open(&mut self, value: impl FnOnce(&mut Self)) -> bool {
        self.octets(&[0]);
        let start = self.octets.len();
        value(self);
        self.octets(&[]);
        let length = self.octets.len() - start;
        if length < 0x80 {
            self.patch(8 * (start - 1), 8, length as u32);
        } else {
            let contents = self.octets.split_off(start);
            self.rewind(8 * (start - 1));
            self.string(&contents);
        }
        length > 0
    }

    /// A SEQUENCE OF from 1 to `max` items, or nothing at all if there are none.
    pub(super) fn list<T>(&mut self, max: u32, items: &[T], mut item: impl FnMut(&mut Self, &T)) {
        if !items.is_empty() {
            self.int(1..=max, items.len());
            items.iter().take(max as usize).for_each(|value| item(self, value));
        }
    }
}

/// Defines an ENUMERATED type with its codec. `extensible` gives the number of values before the
/// extension marker.
macro_rules! enumerated {
    (
        $(#[$meta:meta])*
        $name:ident $(extensible($root:literal))? { $($(#[$doc:meta])* $variant:ident,)* }
    ) => {
        $(#[$meta])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        pub enum $name { $($(#[$doc])* $variant,)* }

        impl $name {
            const VALUES: &[Self] = &[$(Self::$variant),*];
            const ROOT: &[u32] = &[$($root)?];

            pub(super) fn read(r: &mut Reader) -> Result<Self> {
                let index = match Self::ROOT {
                    &[root] => r.index(root)?,
                    _ => r.int(0..=Self::VALUES.len() as u32 - 1)?,
                };
                Self::VALUES.get(index as usize).copied().ok_or(Fault::NotUnderstood)
            }

            pub(super) fn write(&self, w: &mut Writer) {
                match Self::ROOT {
                    &[root] => w.index(root, *self as u32),
                    _ => w.int(0..=Self::VALUES.len() as u32 - 1, *self as u32),
                }
            }
        }
    };
}
pub(super) use enumerated;
