//! The store of a single gateway: one SQLite file with a write-ahead log.
//!
//! The gateway that owns the file adds and delivers events. Commands may visit it meanwhile.

mod admit;
mod disk;
mod fault;
mod index;
mod lock;
mod open;
mod turn;

use std::{
    cell::{Cell, OnceCell, RefCell},
    path::{Path, PathBuf},
    time::Duration,
};

use bytes::Bytes;
use jiff::Timestamp;
use rusqlite::{Connection, OptionalExtension, Row, config::DbConfig, params};

use self::{admit::Owner, disk::Disk, fault::Fault, lock::Lock};
use super::terms::{
    Admission, Arrival, Bounds, Claimed, Error, Event, MAX_GIVEN_UP, Tally, Turn, millis, span,
    time,
};

/// The most fingerprints that one sweep forgets.
const MAX_SWEPT: i64 = 20_000;

/// Frees the leases of the gateway that has ended, and counts anew, since someone may have repaired
/// the file.
const TAKE_OVER: &str = "
    UPDATE events SET lease = 0 WHERE lease > 0;
    DELETE FROM routes;
    INSERT INTO routes SELECT route, count(*), sum(dead), sum(size), 0 FROM events GROUP BY route";

const EVENT: &str =
    "SELECT id, serial, route, size, arrived, since, attempts, due, lease, dead, last FROM events";

pub(crate) struct File {
    db: Connection,
    path: PathBuf,
    /// `None` for a visitor. The lock is let go after the database has closed.
    owner: Option<(RefCell<Owner>, Lock)>,
    durability: Cell<Durability>,
    /// Once damage is found, nothing more is read or written.
    damage: OnceCell<Fault>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Durability {
    /// The commit waits for the disk, and so survives a power cut.
    Synced,
    /// The commit survives the end of the process.
    Written,
}

impl File {
    pub fn own(path: &Path, patience: Duration) -> Result<Self, Error> {
        let own = || {
            let lock = Lock::take(path)?;
            let is_new = open::is_unused(path)?;
            if is_new && path.exists() && lock::noted(path) > 0 {
                return Err(Fault::Damaged("it has been emptied".into()));
            } else if is_new {
                lock.reset()?;
                open::create(path)?;
            }
            let db = open::connect(path, is_new, patience)?;
            open::check_format(&db)?;
            open::check_pages(&db)?;
            lock::check_commits(path, &db)?;
            let disk = Disk::of(open::folder(path));
            disk.bound_log(&db)?;
            let owner = Owner::new(&db, disk)?;
            db.pragma_update(None, "journal_mode", "WAL")?;
            db.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, false)?;
            Ok(Self::new(db, path, Some((owner.into(), lock))))
        };
        let file = own().map_err(|fault: Fault| fault.of(path))?;
        // A full disk must not keep the gateway from starting. The leases then lapse by themselves.
        let _ = file.write(Durability::Written, |db, _| db.execute_batch(TAKE_OVER));
        Ok(file)
    }

    pub fn visit(path: &Path, patience: Duration) -> Result<Option<Self>, Error> {
        let visit = || {
            if open::is_unused(path)? {
                return Ok(None);
            }
            let db = open::connect(path, false, patience)?;
            open::check_format(&db)?;
            lock::check_commits(path, &db)?;
            Ok(Some(Self::new(db, path, None)))
        };
        visit().map_err(|fault: Fault| fault.of(path))
    }

    pub fn is_at(path: &Path) -> bool {
        open::is_a_queue(path).unwrap_or(false)
    }

    fn new(db: Connection, path: &Path, owner: Option<(RefCell<Owner>, Lock)>) -> Self {
        let (durability, damage) = (Cell::new(Durability::Synced), OnceCell::new());
        Self { db, path: path.to_owned(), owner, durability, damage }
    }

    pub fn push(&self, arrivals: &[Arrival], bounds: Bounds) -> Result<Vec<Admission>, Error> {
        let (owner, lock) = self.owner()?;
        let mut owner = owner.borrow_mut();
        let admitted = self.write(Durability::Synced, |db, now| {
            let admissions = owner.admit_all(db, arrivals, bounds, now)?;
            // The count also makes SQLite sync when nothing else has changed. A duplicate needs
            // that, as it vouches for an earlier commit which a crash may have left unsynced.
            let mut count =
                db.prepare_cached("UPDATE commits SET count = count + 1 RETURNING count")?;
            Ok((admissions, count.query_row([], |row| row.get(0))?))
        });
        let (admissions, commits) = admitted.inspect_err(|_| owner.roll_back())?;
        owner.commit();
        lock.note(commits);
        Ok(admissions)
    }

    pub fn turn(&self, turn: &Turn<'_>) -> Result<Claimed, Error> {
        self.write(Durability::Written, |db, now| turn::take(db, turn, now))
    }

    pub fn give_up(&self, route: &str, age: Duration, why: &str) -> Result<usize, Error> {
        self.write(Durability::Written, |db, now| {
            db.prepare_cached(
                "UPDATE events SET dead = 1, due = 0, lease = 0, last = ?1 WHERE serial IN (
                   SELECT serial FROM events INDEXED BY events_by_age
                   WHERE route = ?2 AND dead = 0 AND since <= ?3 AND lease <= ?4 LIMIT ?5)",
            )?
            .execute(params![why, route, now - millis(age), now, MAX_GIVEN_UP as i64])
        })
    }

    pub fn sweep(&self) -> Result<(), Error> {
        let forgotten: Vec<([u8; 16], i64)> = self.write(Durability::Written, |db, now| {
            db.prepare_cached(
                "DELETE FROM remembered WHERE serial IN (
                   SELECT serial FROM remembered WHERE keep <= ? LIMIT ?)
                 RETURNING fingerprint, serial",
            )?
            .query_map([now, MAX_SWEPT], |row| row.try_into())?
            .collect()
        })?;
        let index = &mut self.owner()?.0.borrow_mut().index;
        forgotten.iter().for_each(|(fingerprint, serial)| index.remove(fingerprint, *serial));
        Ok(())
    }

    pub fn tally(&self) -> Result<Vec<Tally>, Error> {
        self.read(|db, now| {
            let mut routes = db.prepare_cached(
                "SELECT route, events - dead, dead, bytes, revivals,
                   (SELECT min(since) FROM events WHERE route = routes.route AND events.dead = 0)
                 FROM routes WHERE events > 0",
            )?;
            let tally = |row: &Row<'_>| {
                Ok(Tally {
                    route: row.get(0)?,
                    queued: count(row, 1)?,
                    dead: count(row, 2)?,
                    bytes: count(row, 3)?,
                    revivals: count(row, 4)?,
                    oldest: span(now.saturating_sub(row.get::<_, Option<_>>(5)?.unwrap_or(now))),
                })
            };
            routes.query_map([], tally)?.collect()
        })
    }

    pub fn list(
        &self,
        route: &str,
        dead: bool,
        after: Option<&Event>,
        limit: usize,
    ) -> Result<Vec<Event>, Error> {
        let (since, serial) =
            after.map_or((0, 0), |last| (last.since.as_millisecond(), last.serial.cast_signed()));
        self.read(|db, now| {
            db.prepare_cached(&format!(
                "{EVENT} WHERE route = ? AND dead = ? AND (since, serial) > (?, ?)
                 ORDER BY since, serial LIMIT ?"
            ))?
            .query_map(params![route, dead, since, serial, limit as i64], |row| event(row, now))?
            .collect()
        })
    }

    /// Reads through all events, so that storing one does not have to pay for another index.
    pub fn find(&self, id: &str) -> Result<Option<Event>, Error> {
        let by_id = format!("{EVENT} WHERE id = ?");
        self.read(|db, now| db.query_row(&by_id, [id], |row| event(row, now)).optional())
    }

    /// Reads through all events too, since only the file's owner has an index of fingerprints.
    pub fn has_copy(&self, event: [u8; 16]) -> Result<bool, Error> {
        let known = "SELECT EXISTS (SELECT 1 FROM events WHERE fingerprint = ?1) OR EXISTS (
                       SELECT 1 FROM remembered WHERE fingerprint = ?1 AND body IS NULL)";
        self.read(|db, _| db.query_row(known, [event], |row| row.get(0)))
    }

    pub fn request(&self, event: &Event) -> Result<Option<Bytes>, Error> {
        let of_event = "SELECT bytes FROM events JOIN requests USING (serial)
                        WHERE serial = ? AND id = ?";
        let found = self.read(|db, _| {
            let key = params![event.serial.cast_signed(), event.id];
            db.query_row(of_event, key, |row| row.get::<_, Vec<u8>>(0)).optional()
        });
        Ok(found?.map(Bytes::from))
    }

    pub fn revive(&self, events: &[Event]) -> Result<usize, Error> {
        self.write(Durability::Synced, |db, now| {
            let mut revive = db.prepare_cached(
                "UPDATE events SET dead = 0, due = 0, since = ? WHERE serial = ? AND id = ?",
            )?;
            events.iter().map(|e| revive.execute(params![now, e.serial.cast_signed(), e.id])).sum()
        })
    }

    pub fn remove(&self, events: &[Event]) -> Result<usize, Error> {
        self.write(Durability::Synced, |db, _| {
            let mut remove = db.prepare_cached("DELETE FROM events WHERE serial = ? AND id = ?")?;
            events.iter().map(|e| remove.execute(params![e.serial.cast_signed(), e.id])).sum()
        })
    }

    fn owner(&self) -> Result<&(RefCell<Owner>, Lock), Error> {
        self.owner.as_ref().ok_or_else(|| Fault::InUse.of(&self.path))
    }

    /// Runs `change` in a transaction, and hands it the time.
    fn write<T>(
        &self,
        durability: Durability,
        change: impl FnOnce(&Connection, i64) -> rusqlite::Result<T>,
    ) -> Result<T, Error> {
        let written = self.read(|db, _| {
            if self.durability.get() != durability {
                db.execute_batch(match durability {
                    Durability::Synced => "PRAGMA synchronous = FULL",
                    Durability::Written => "PRAGMA synchronous = NORMAL",
                })?;
                self.durability.set(durability);
            }
            let run = |statement| db.prepare_cached(statement)?.execute([]);
            run("BEGIN IMMEDIATE")?;
            let changed = change(db, Timestamp::now().as_millisecond());
            let committed = changed.and_then(|result| run("COMMIT").map(|_| result));
            // After some errors SQLite has rolled back by itself.
            if !db.is_autocommit() {
                run("ROLLBACK")?;
            }
            committed
        });
        if written.is_err() && self.damage.get().is_none() {
            // If the log could not grow, this lets the next write use it from its start.
            let _ = self.db.execute_batch("PRAGMA wal_checkpoint(PASSIVE)");
        }
        written
    }

    fn read<T>(
        &self,
        query: impl FnOnce(&Connection, i64) -> rusqlite::Result<T>,
    ) -> Result<T, Error> {
        if let Some(damage) = self.damage.get() {
            return Err(damage.of(&self.path));
        }
        query(&self.db, Timestamp::now().as_millisecond()).map_err(|error| {
            let fault = Fault::from(error);
            if let Fault::Damaged(_) = fault {
                let _ = self.db.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true);
                let _ = self.damage.set(fault.clone());
            }
            fault.of(&self.path)
        })
    }
}

/// From the columns of [`EVENT`].
fn event(row: &Row<'_>, now: i64) -> rusqlite::Result<Event> {
    Ok(Event {
        id: row.get(0)?,
        serial: count(row, 1)?,
        route: row.get(2)?,
        size: count(row, 3)?,
        arrived: time(row.get(4)?),
        since: time(row.get(5)?),
        attempts: row.get(6)?,
        due: Some(row.get(7)?).filter(|due| *due > now).map(time),
        is_leased: row.get::<_, i64>(8)? > now,
        is_dead: row.get(9)?,
        last: row.get(10)?,
    })
}

fn count(row: &Row<'_>, column: usize) -> rusqlite::Result<u64> {
    Ok(row.get::<_, i64>(column)?.try_into().unwrap_or(0))
}
