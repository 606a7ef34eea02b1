//! One redb file: checked before it is changed, and opened again after the disk has failed it.

use std::{
    fs::{File, OpenOptions},
    io::ErrorKind,
    os::unix::fs::{MetadataExt, OpenOptionsExt},
    path::{Path, PathBuf},
    sync::{
        Arc, Mutex,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use anyhow::{Context, Result, anyhow, ensure};
use redb::{
    Database, DatabaseError, ReadTransaction, ReadableDatabase, ReadableTable, StorageError,
    TableDefinition, WriteTransaction,
};

use super::backend::{Backend, Room};
use crate::monitor::lock;

const FORMAT: u64 = 1;
/// Small, since the page cache has the file too.
const CACHE_BYTES: usize = 2 << 20;

/// The format of its file, and other single numbers.
pub(super) const META: TableDefinition<&str, u64> = TableDefinition::new("meta");

pub(super) struct DatabaseFile {
    path: PathBuf,
    room: Room,
    open: Mutex<Open>,
    failures: AtomicU64,
}

#[derive(Clone)]
struct Open {
    database: Arc<Database>,
    backend: Backend,
}

impl DatabaseFile {
    /// Verifies every page. Nothing is written before the first [`Self::begin_write`].
    pub(super) fn open(path: PathBuf, room: Room) -> Result<Self> {
        let open = Open::existing(&path, room)?.into();
        Ok(Self { path, room, open, failures: 0.into() })
    }

    /// `tables` opens each table, since a reader finds only those that a writer has opened.
    pub(super) fn create(
        path: PathBuf,
        room: Room,
        tables: impl FnOnce(&WriteTransaction) -> Result<()>,
    ) -> Result<Self> {
        let file = options().create_new(true).mode(0o600).open(&path)?;
        let new = Self { path, room, open: Open::new(file, room)?.into(), failures: 0.into() };
        let transaction = new.begin_write()?;
        transaction.open_table(META)?.insert("format", FORMAT)?;
        tables(&transaction)?;
        transaction.commit()?;
        Ok(new)
    }

    pub(super) fn begin_read(&self) -> Result<ReadTransaction> {
        Ok(self.current()?.database.begin_read()?)
    }

    pub(super) fn begin_write(&self) -> Result<WriteTransaction> {
        let Open { database, backend } = self.current()?;
        backend.release()?;
        let mut transaction = database.begin_write()?;
        // Else damage to the last commit would pass for a crash, and silently undo that commit.
        transaction.set_two_phase_commit(true);
        Ok(transaction)
    }

    /// A number in [`META`].
    pub(super) fn meta(&self, key: &str) -> Result<Option<u64>> {
        meta(&self.begin_read()?, key)
    }

    fn current(&self) -> Result<Open> {
        let mut open = lock(&self.open);
        if open.backend.has_failed() {
            self.failures.fetch_add(1, Relaxed);
            *open = Open::existing(&self.path, self.room)?;
        }
        Ok(open.clone())
    }

    /// What it takes on the disk.
    pub(super) fn bytes(&self) -> u64 {
        self.path.metadata().map_or(0, |file| file.blocks() * 512)
    }

    /// How often it had to be opened again.
    pub(super) fn failures(&self) -> u64 {
        self.failures.load(Relaxed)
    }
}

impl Open {
    fn new(file: File, room: Room) -> Result<Self, DatabaseError> {
        let backend = Backend::new(file, room);
        let database = Database::builder()
            .set_cache_size(CACHE_BYTES)
            .set_check_integrity_on_open(true)
            .create_with_backend(backend.clone())?;
        Ok(Self { database: database.into(), backend })
    }

    fn existing(path: &Path, room: Room) -> Result<Self> {
        let name = path.display();
        let damaged = || format!("{name} is damaged");
        let file = match options().open(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Err(anyhow!("{name} is missing")),
            file => file.with_context(|| format!("cannot open {name}")),
        }?;
        let open = Self::new(file, room).map_err(|error| match error {
            DatabaseError::Storage(StorageError::Io(error)) if error.raw_os_error().is_some() => {
                anyhow!(error).context(format!("cannot read {name}"))
            }
            error => anyhow!(error).context(damaged()),
        })?;
        let format = meta(&open.database.begin_read()?, "format").ok().flatten();
        let format = format.context("it has no format number").with_context(damaged)?;
        ensure!(
            format == FORMAT,
            "{name} has format {format}, and this s4gw knows only {FORMAT}: use a newer s4gw"
        );
        Ok(open)
    }
}

fn options() -> OpenOptions {
    OpenOptions::new().read(true).write(true).clone()
}

pub(super) fn meta(transaction: &ReadTransaction, key: &str) -> Result<Option<u64>> {
    Ok(transaction.open_table(META)?.get(key)?.map(|number| number.value()))
}
