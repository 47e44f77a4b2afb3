//! What only the disk store promises. The rest is in `ledger::contract`.

mod faults;

use std::fs;

use tempfile::tempdir;

use super::*;
use crate::{
    base::clock,
    ledger::contract::{answered, claim, context, key, known, request, settle, task, unknown, until, won},
    policy::{Size, Span},
};

/// Small budgets, so that a test reaches flushes and compactions.
fn open_for(path: &Path, lifetime: u64) -> Result<Disk, String> {
    let (span, memory) = (Span::seconds(lifetime), Size::mebibytes(4));
    Disk::open(
        path,
        false,
        &Dedup { window: span, memory, ..Dedup::default() },
        &Tasks { keep: span, memory },
    )
}

fn open(path: &Path) -> Disk {
    open_for(path, 3600).unwrap()
}

/// A claim, then an answer with a new task and context.
async fn serve(disk: &Disk, number: usize, size: usize) -> Result<(), Refusal> {
    let (ticket, id) = (won(Ok(claim(disk, number).await?)), number.to_string());
    disk.update(ticket, &answered(size), &[task(&id, "ann"), context(&id, "ann")]).await
}

async fn assert_served(disk: &Disk, numbers: std::ops::Range<usize>, size: usize) {
    for number in numbers {
        let id = number.to_string();
        assert!(known(claim(disk, number).await) == answered(size), "message {number}");
        assert_eq!(disk.ownerships(IdKind::Task, &id).await.unwrap(), [task(&id, "ann")]);
    }
}

fn size_of_folder(path: &Path) -> u64 {
    let size = |entry: fs::DirEntry| match entry.metadata() {
        Ok(about) if about.is_file() => about.len(),
        _ => size_of_folder(&entry.path()),
    };
    fs::read_dir(path).into_iter().flatten().flatten().map(size).sum()
}

#[test]
fn the_bytes_are_pinned_and_format_1_is_still_read() {
    let hex = |text: &str| hex::decode(text.replace(' ', "")).unwrap();
    let record = hex("01 0201000000000000 07070707070707070707070707070707 01 0473686f70 010174 \
         00 00 c800 00000000 00000000 00000000 02000000 0001");
    assert_eq!(format::write_record(&answered(2), 258).unwrap(), [&[2], &record[1..]].concat());
    assert_eq!(format::since(&record).unwrap(), 258);
    assert_eq!(format::read_record(&record.into()).unwrap(), answered(2));

    let (ownership, key) = (
        Ownership { created: 3, updated: 300, ..task("t", "ann") },
        format::ownership_key(IdKind::Task, "t"),
    );
    let ownerships = hex(
        "01 0201000000000000 0174 05 02 03 ac02 03616e6e 0473686f70 010a687474703a2f2f6f6e65 0103627579 010163",
    );
    let closed = Ownership { is_closed: true, messages: [1, 300], ..ownership.clone() };
    let written = format::write_ownerships("t", [(5, &closed)].into_iter(), 258).unwrap();
    assert_eq!(written, [&[2], &ownerships[1..], &hex("01 01 ac02")].concat());
    assert_eq!(format::read_ownerships(&key, &ownerships).unwrap(), [(5, ownership)]);

    let digest = "dc1d91e715d2e039ab2726c46c3e9352";
    assert_eq!(key[..], hex(&format!("74 {digest}")));
    assert_eq!(format::ownership_key(IdKind::Context, "t")[..], hex(&format!("63 {digest}")));
    assert_eq!(format::message_key(MessageKey::lone("t"))[..], hex(&format!("6d {digest}")));
    assert_eq!(format::index_key(MessageKey::lone("t"))[..], hex(&format!("69 {digest}")));
    assert_eq!(
        format::write_index(&[], MessageKey::lone("t"), 258),
        hex(&format!("02 0201000000000000 {digest} 00000000 00000000"))
    );
    assert_eq!(
        format::listing("ann", 1, &key)[..],
        hex(&format!("6f 0a22906f0bb1906c fffffffffffffffe {digest}"))
    );
    assert_eq!(format::stamp_key(258)[..], hex("40 0000000000000102"));
}

#[tokio::test]
async fn everything_outlives_flushes_and_a_restart() {
    let folder = tempdir().unwrap();
    let disk = open(folder.path());
    for number in 0..6000 {
        serve(&disk, number, 400).await.unwrap();
    }
    disk.release(won(claim(&disk, 6000).await)).await.unwrap();
    disk.with_keyspace("queue", |queue| queue.insert("next", "delivery")).unwrap();
    drop(disk);

    let disk = open(folder.path());
    assert_served(&disk, 0..6000, 400).await;
    won(claim(&disk, 6000).await);
    assert_eq!(disk.tasks_of("ann", usize::MAX).await.unwrap().len(), 6000);
    assert_eq!(disk.with_keyspace("queue", |queue| queue.get("next")).unwrap().unwrap(), b"delivery");
    disk.tidy();
    assert!(disk.usage().bytes.unwrap() <= 8 << 20, "{:?}", disk.usage());
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_message_costs_two_writes_and_no_place_in_the_cache() {
    let writes = || -> usize {
        let counts = fs::read_to_string("/proc/thread-self/io").unwrap();
        counts.lines().find_map(|line| line.strip_prefix("syscw: ")).unwrap().parse().unwrap()
    };
    let folder = tempdir().unwrap();
    let disk = open(folder.path());
    let before = writes();
    for number in 0..100 {
        serve(&disk, number, 400).await.unwrap();
    }
    assert_eq!(writes() - before, 200);

    let is_cached = || {
        disk.tidy();
        disk.keeper.with(|engine| Ok(engine.series().map(|series| series.hot_bytes() > 0))).unwrap()
    };
    assert_eq!(is_cached(), [false; 3]);
    assert_served(&disk, 0..1, 400).await;
    assert_eq!(is_cached(), [true, true, false]);
}

#[tokio::test]
async fn expired_records_free_their_space() {
    let folder = tempdir().unwrap();
    let disk = open_for(folder.path(), 2).unwrap();
    // More than one journal's worth.
    for number in 0..900 {
        serve(&disk, number, 100_000).await.unwrap();
    }
    let tables = folder.path().join("data/keyspaces");
    until(&disk, async || size_of_folder(&tables) > 50 << 20).await;
    until(&disk, async || size_of_folder(&tables) < 1 << 20).await;
    // The journal in use stays, and is 64 MiB long from the start.
    until(&disk, async || size_of_folder(folder.path()) < 67 << 20).await;
    until(&disk, async || disk.keeper.with(|engine| Ok(engine.database.keyspace_count())).unwrap() == 3)
        .await;
    drop(disk);
    serve(&open(folder.path()), 0, 10).await.unwrap();
}

#[tokio::test]
async fn later_generations_hide_earlier_ones_and_keep_what_is_signed_ahead() {
    let folder = tempdir().unwrap();
    let disk = open_for(folder.path(), 2).unwrap();
    let signed = |number| ClaimRequest { signed_at: Some(clock::unix_seconds() + 300), ..request(number) };
    let (released, updated) = (won(disk.claim(&signed(1)).await), won(disk.claim(&signed(2)).await));
    won(disk.claim(&signed(3)).await);
    until(&disk, async || disk.keeper.with(|engine| Ok(engine.database.keyspace_count())).unwrap() == 4)
        .await;
    disk.release(released).await.unwrap();
    disk.update(updated, &answered(10), &[]).await.unwrap();
    settle(&disk, 4, &answered(10)).await;
    drop(disk);

    let disk = open_for(folder.path(), 2).unwrap();
    until(&disk, async || disk.record(key(4)).await.unwrap().is_none()).await;
    disk.tidy();
    won(claim(&disk, 1).await);
    assert_eq!(known(claim(&disk, 2).await), answered(10));
    assert_eq!(known(claim(&disk, 3).await), unknown());
}

#[tokio::test(flavor = "multi_thread", worker_threads = 3)]
async fn nothing_is_forgotten_early_while_generations_turn_over() {
    const WINDOW: Duration = Duration::from_secs(2);
    let folder = tempdir().unwrap();
    let disk = Arc::new(open_for(folder.path(), WINDOW.as_secs()).unwrap());
    let writers = [0, 1 << 20, 2 << 20].map(|first| {
        let disk = disk.clone();
        tokio::spawn(async move {
            let (start, mut served) = (Instant::now(), Vec::new());
            while start.elapsed() < WINDOW * 3 {
                served.push(Instant::now());
                serve(&disk, first + served.len() - 1, 400).await.unwrap();
                let oldest =
                    served.partition_point(|at| at.elapsed() > WINDOW * 9 / 10).min(served.len() - 1);
                let record = disk.record(key(first + oldest)).await.unwrap();
                let held = disk.ownerships(IdKind::Task, &(first + oldest).to_string()).await.unwrap();
                assert!(
                    (record == Some(answered(400)) && held.len() == 1) || served[oldest].elapsed() > WINDOW
                );
            }
        })
    });
    until(&*disk, async || writers.iter().all(|writer| writer.is_finished())).await;
    futures_util::future::try_join_all(writers).await.unwrap();
}

#[tokio::test]
async fn a_folder_of_another_format_is_refused() {
    let folder = tempdir().unwrap();
    drop(open(folder.path()));
    let (marker, refusal) = (folder.path().join("format"), || open_for(folder.path(), 1).err().unwrap());
    assert_eq!(fs::read_to_string(&marker).unwrap(), "2\n");
    for (text, cause) in [("3\n", "format 3, from a newer gateway"), ("two", "no known format")] {
        fs::write(&marker, text).unwrap();
        assert!(refusal().contains(cause), "{}", refusal());
    }
    fs::remove_file(&marker).unwrap();
    assert!(refusal().contains("no file `format`"), "{}", refusal());
}

#[tokio::test]
async fn a_record_that_cannot_be_read_is_not_taken_for_absent() {
    let folder = tempdir().unwrap();
    let disk = open(folder.path());
    let cut_short = [&format::header(clock::unix_seconds())[..], &[7]].concat();
    for (value, cause) in
        [(vec![3], "format 3, from a newer gateway"), (cut_short, "damaged"), (vec![], "damaged")]
    {
        let plant = |engine: &Engine| {
            let mut batch = engine.batch(&[])?;
            engine.messages.put(&mut batch, &format::message_key(key(1)), &value);
            engine.ownerships.put(&mut batch, &format::ownership_key(IdKind::Task, "t"), &value);
            engine.commit(batch, &[], 0)
        };
        disk.keeper.with(plant).unwrap();
        let refusals = [
            claim(&disk, 1).await.err(),
            disk.ownerships(IdKind::Task, "t").await.err(),
            disk.reserve(&task("t", "eve")).await.err(),
            disk.record_owners(&[task("t", "eve")]).await.err(),
        ];
        for refusal in refusals.map(Option::unwrap) {
            assert!(refusal.reason == Reason::StoreUnavailable && refusal.cause.contains(cause), "{refusal}");
        }
    }
    serve(&disk, 2, 10).await.unwrap();
}
