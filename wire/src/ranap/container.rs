//! Containers of IEs (9.3.7), and the rules for an IE that is unknown, missing or misplaced (10.3).

use super::{
    IeDiagnostic, Outline, TypeOfError,
    per::{Fault, Reader, Result, Writer, enumerated},
};

/// The most IEs that one message's diagnostics report, so that they fit a connectionless message.
const MAX_DIAGNOSTICS: usize = 8;

enumerated! {
    /// What a receiver does with a procedure or an IE that it does not comprehend (10.3.2).
    Criticality {
        Reject,
        Ignore,
        /// Ignore it, and tell the sender.
        Notify,
    }
}

/// What the reading of a message has found, apart from its values.
#[derive(Default)]
pub(super) struct Notes {
    pub(super) diagnostics: Vec<IeDiagnostic>,
    /// An IE of criticality "reject" is missing or was not comprehended.
    pub(super) rejected: bool,
    /// IEs are repeated or out of order (10.3.6).
    pub(super) falsely_constructed: bool,
    /// The first IE without which the message has no meaning.
    pub(super) missing: Option<u16>,
    pub(super) outline: Option<Outline>,
}

impl Notes {
    fn report(&mut self, id: u16, criticality: Criticality, error: TypeOfError) {
        self.rejected |= criticality == Criticality::Reject;
        if criticality != Criticality::Ignore && self.diagnostics.len() < MAX_DIAGNOSTICS {
            let earlier = self.diagnostics.iter().filter(|earlier| earlier.id == id).count() as u8;
            self.diagnostics.push(IeDiagnostic {
                criticality,
                id,
                repetition: Some(earlier + u8::from(error == TypeOfError::NotUnderstood)),
                error: Some(error),
                within: Vec::new(),
            });
        }
    }
}

/// An information element: its identifier, and the codec of its value.
pub(super) struct Ie<T> {
    id: u16,
    read: fn(&mut Reader) -> Result<T>,
    /// If this writes nothing, the IE is left out.
    write: fn(&T, &mut Writer),
    /// What stands for the IE when a message lacks it.
    fallback: Option<fn() -> T>,
}

impl<T> Ie<T> {
    pub(super) const fn new(
        id: u16,
        read: fn(&mut Reader) -> Result<T>,
        write: fn(&T, &mut Writer),
    ) -> Self {
        Self { id, read, write, fallback: None }
    }

    pub(super) const fn or(self, fallback: fn() -> T) -> Self {
        Self { fallback: Some(fallback), ..self }
    }

    pub(super) fn slot(self) -> Slot<T> {
        Slot { ie: self, value: None }
    }
}

/// The place for one IE of a container that is being read.
pub(super) struct Slot<T> {
    ie: Ie<T>,
    pub(super) value: Option<T>,
}

/// A [`Slot`] of any type.
pub(super) trait Fill {
    fn id(&self) -> u16;
    fn fill(&mut self, r: &mut Reader) -> Result<()>;
}

impl<T> Fill for Slot<T> {
    fn id(&self) -> u16 {
        self.ie.id
    }

    fn fill(&mut self, r: &mut Reader) -> Result<()> {
        self.value = Some((self.ie.read)(r)?);
        Ok(())
    }
}

/// The field of a message that holds an IE: `T` if it is mandatory, and `Option<T>` if not.
pub(super) trait Field<T>: Sized {
    fn to_ie(&self) -> Option<&T>;
    fn from_slot(slot: Slot<T>, criticality: Criticality, notes: &mut Notes) -> Option<Self>;
}

impl<T> Field<T> for T {
    fn to_ie(&self) -> Option<&T> {
        Some(self)
    }

    fn from_slot(slot: Slot<T>, criticality: Criticality, notes: &mut Notes) -> Option<T> {
        let Slot { ie, value } = slot;
        let value = value.or_else(|| ie.fallback.map(|fallback| fallback()));
        if value.is_none() {
            notes.missing.get_or_insert(ie.id);
            if notes.diagnostics.iter().all(|reported| reported.id != ie.id) {
                notes.report(ie.id, criticality, TypeOfError::Missing);
            }
        }
        value
    }
}

impl<T> Field<T> for Option<T> {
    fn to_ie(&self) -> Option<&T> {
        self.as_ref()
    }

    fn from_slot(slot: Slot<T>, _: Criticality, _: &mut Notes) -> Option<Self> {
        Some(slot.value)
    }
}

/// What follows the known components of a SEQUENCE.
#[must_use]
pub(super) struct Tail {
    /// The `iE-Extensions` that end nearly every SEQUENCE of RANAP.
    extensions: bool,
    /// Components after the extension marker.
    additions: bool,
}

impl<'a> Reader<'a, '_> {
    /// Starts an extensible SEQUENCE that has `N` optional components before its `iE-Extensions`.
    pub(super) fn sequence<const N: usize>(&mut self) -> Result<([bool; N], Tail)> {
        let additions = self.flag()?;
        let mut present = [false; N];
        for present in &mut present {
            *present = self.flag()?;
        }
        Ok((present, Tail { extensions: self.flag()?, additions }))
    }

    /// A SEQUENCE without an extension marker, in which only `iE-Extensions` is optional.
    pub(super) fn closed<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let tail = Tail { extensions: self.flag()?, additions: false };
        let value = read(self)?;
        self.finish(tail, &mut []).map(|()| value)
    }

    /// Ends a SEQUENCE, and puts its known extensions in `slots`.
    pub(super) fn finish(&mut self, tail: Tail, slots: &mut [&mut dyn Fill]) -> Result<()> {
        if tail.extensions {
            let count = self.int(1..=65535)?;
            self.fields(count, slots)?;
        }
        if tail.additions {
            let mut present = 0;
            for _ in 0..=self.small()? {
                present += self.bits(1)?;
            }
            (0..present).try_for_each(|_| self.string().map(drop))?;
        }
        Ok(())
    }

    /// A `ProtocolIE-Container`. `slots` are in the order of the specification.
    pub(super) fn container(&mut self, slots: &mut [&mut dyn Fill]) -> Result<()> {
        let count = self.int(0..=65535)?;
        self.fields(count, slots)
    }

    /// The encoded value of `ie` in a `ProtocolIE-Container`.
    pub(super) fn find<T>(&mut self, ie: &Ie<T>) -> Result<&'a [u8]> {
        for _ in 0..self.int::<u16>(0..=65535)? {
            let (id, _, value) = (self.id()?, Criticality::read(self)?, self.string()?);
            if id == ie.id {
                return Ok(value);
            }
        }
        Err(Fault::NotUnderstood)
    }

    fn fields(&mut self, count: u16, slots: &mut [&mut dyn Fill]) -> Result<()> {
        let mut next = 0;
        for _ in 0..count {
            let id = self.id()?;
            let slot = slots.iter_mut().enumerate().find(|(_, slot)| slot.id() == id);
            if let Some((place, _)) = slot {
                self.notes.falsely_constructed |= place < next;
                next = place + 1;
            }
            self.value(id, |r| slot.ok_or(Fault::NotUnderstood)?.1.fill(r))?;
        }
        Ok(())
    }

    /// The identifier that starts a field.
    pub(super) fn id(&mut self) -> Result<u16> {
        let id = self.int(0..=65535)?;
        if let Some(outline) = &mut self.notes.outline {
            outline.ie_ids.push(id);
        }
        Ok(id)
    }

    /// The criticality and value of a field, or `None` if it is not comprehended.
    pub(super) fn value<T>(
        &mut self,
        id: u16,
        read: impl FnOnce(&mut Reader) -> Result<T>,
    ) -> Result<Option<T>> {
        let criticality = Criticality::read(self)?;
        let earlier = self.notes.diagnostics.len();
        let value = read(&mut Reader::new(self.string()?, self.notes));
        for inner in self.notes.diagnostics.iter_mut().skip(earlier) {
            inner.within.insert(0, id);
        }
        if matches!(value, Err(Fault::NotUnderstood)) {
            self.notes.report(id, criticality, TypeOfError::NotUnderstood);
            return Ok(None);
        }
        value.map(Some)
    }

    /// A `ProtocolIE-ContainerList` with one `item` in each container.
    pub(super) fn items<T>(&mut self, max: u32, item: Ie<T>) -> Result<Vec<T>> {
        let mut slot = item.slot();
        let items =
            self.list(max, |r| r.container(&mut [&mut slot]).map(|()| slot.value.take()))?;
        Ok(items.into_iter().flatten().collect())
    }
}

/// Where a SEQUENCE says whether it has `iE-Extensions`.
pub(super) struct ExtensionBit(usize);

/// A container that is being written.
pub(super) struct Container<'w> {
    writer: &'w mut Writer,
    count: u32,
}

impl Container<'_> {
    pub(super) fn put<T>(&mut self, ie: Ie<T>, criticality: Criticality, value: Option<&T>) {
        let Some(value) = value else { return };
        let start = self.writer.position();
        self.writer.int(0..=65535, ie.id);
        if self.writer.value(criticality, |w| (ie.write)(value, w)) {
            self.count += 1;
        } else {
            self.writer.rewind(start);
        }
    }
}

impl Writer {
    /// Starts an extensible SEQUENCE, with the optional components before its `iE-Extensions`.
    pub(super) fn sequence(&mut self, present: &[bool]) -> ExtensionBit {
        self.flag(false);
        present.iter().for_each(|&present| self.flag(present));
        self.flag(false);
        ExtensionBit(self.position() - 1)
    }

    /// Starts a SEQUENCE without an extension marker, in which only `iE-Extensions` is optional.
    pub(super) fn closed(&mut self) {
        self.flag(false);
    }

    /// Ends a SEQUENCE with the extensions that `fill` puts, if it puts any.
    pub(super) fn extensions(&mut self, bit: ExtensionBit, fill: impl FnOnce(&mut Container)) {
        let start = self.position();
        if self.fields(1, fill) {
            self.patch(bit.0, 1, 1);
        } else {
            self.rewind(start);
        }
    }

    pub(super) fn container(&mut self, fill: impl FnOnce(&mut Container)) {
        self.fields(0, fill);
    }

    /// Says whether there are at least `min`.
    fn fields(&mut self, min: u32, fill: impl FnOnce(&mut Container)) -> bool {
        self.octets(&[0, 0]);
        let count_at = self.position() - 16;
        let mut container = Container { writer: self, count: 0 };
        fill(&mut container);
        let offset = container.count.checked_sub(min);
        offset.map(|offset| self.patch(count_at, 16, offset)).is_some()
    }

    /// The criticality and value of a field. Says whether `write` wrote anything.
    pub(super) fn value(
        &mut self,
        criticality: Criticality,
        write: impl FnOnce(&mut Self),
    ) -> bool {
        criticality.write(self);
        self.open(write)
    }

    pub(super) fn items<T>(
        &mut self,
        max: u32,
        item: Ie<T>,
        criticality: Criticality,
        items: &[T],
    ) {
        self.list(max, items, |w, value| {
            w.container(|c| c.put(Ie { ..item }, criticality, Some(value)))
        });
    }
}
