//! Faults that need another process: each test starts itself again, and plays the child's part there.

use std::{
    io::{BufRead, BufReader},
    path::PathBuf,
    process::{Command, Stdio},
};

use super::*;

const FOLDER: &str = "A2A_TEST_CHILD_FOLDER";

fn folder_of_child() -> Option<PathBuf> {
    std::env::var_os(FOLDER).map(PathBuf::from)
}

/// The current test, run through `launcher`.
fn child(launcher: &[&str], folder: &Path) -> Command {
    let mut command = Command::new(launcher[0]);
    command.args(&launcher[1..]).arg(std::env::current_exe().unwrap()).env(FOLDER, folder);
    command.args(["--exact", "--nocapture", std::thread::current().name().unwrap()]);
    command
}

#[tokio::test]
async fn a_running_process_keeps_its_folder_and_a_killed_one_loses_nothing() {
    if let Some(folder) = folder_of_child() {
        let disk = open(&folder);
        won(claim(&disk, usize::MAX).await);
        for number in 0..100_000 {
            serve(&disk, number, 400).await.unwrap();
            println!("served {number}");
        }
        return;
    }
    let folder = tempdir().unwrap();
    let mut child = child(&["env"], folder.path()).stdout(Stdio::piped()).spawn().unwrap();
    let lines = BufReader::new(child.stdout.take().unwrap()).lines();
    let mut served = lines.map(Result::unwrap).filter(|line| line.contains("served "));
    served.next().unwrap();
    let second = open_for(folder.path(), 1).err();
    let before = 1 + served.by_ref().take(6000).count();
    child.kill().unwrap();
    assert_eq!(child.wait().unwrap().code(), None);
    assert!(
        second.as_ref().is_some_and(|refusal| refusal.contains("another process is using it")),
        "{second:?}"
    );

    let disk = open(folder.path());
    assert_served(&disk, 0..before + served.count(), 400).await;
    assert_eq!(known(claim(&disk, usize::MAX).await), unknown());
}

/// In the child, a tmpfs of 32 MiB that only it sees. In the parent, nothing, once the child has passed.
#[cfg(target_os = "linux")]
fn small_disk() -> Option<PathBuf> {
    if let Some(folder) = folder_of_child() {
        mount(&["-t", "tmpfs", "-o", "size=32m", "tmpfs"], &folder);
        return Some(folder);
    }
    let folder = tempdir().unwrap();
    let output = child(&["unshare", "--map-root-user", "--mount"], folder.path()).output().unwrap();
    let said = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success() && said.contains("1 passed"), "(this needs user namespaces)\n{said}");
    None
}

#[cfg(target_os = "linux")]
fn mount(arguments: &[&str], folder: &Path) {
    assert!(Command::new("mount").args(arguments).arg(folder).status().unwrap().success());
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_full_disk_refuses_new_messages_replays_known_ones_and_recovers() {
    let Some(folder) = small_disk() else { return };
    let (disk, filler) = (open(&folder.join("state")), folder.join("filler"));
    for number in 0..10 {
        serve(&disk, number, 400).await.unwrap();
    }
    fs::write(&filler, vec![1; 32 << 20]).unwrap_err();
    // The journal's last page has some room left.
    let mut refused = 10;
    while claim(&disk, refused).await.is_ok() {
        refused += 1;
    }
    for _ in 0..2 {
        let refusal = claim(&disk, refused).await.err().unwrap();
        assert!(
            refusal.reason == Reason::StoreUnavailable && refusal.cause.contains("No space left"),
            "{refusal}"
        );
        assert!(!disk.usage().is_up);
        assert_served(&disk, 0..10, 400).await;
        disk.tidy();
    }

    fs::remove_file(&filler).unwrap();
    until(&disk, async || disk.usage().is_up).await;
    serve(&disk, refused, 400).await.unwrap();
    drop(disk);

    fs::write(&filler, vec![1; 32 << 20]).unwrap_err();
    let disk = open(&folder.join("state"));
    assert_served(&disk, 0..10, 400).await;
    assert_served(&disk, refused..refused + 1, 400).await;
    for number in 10..refused {
        assert_eq!(known(claim(&disk, number).await), unknown());
    }
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_disk_that_the_store_filled_recovers_when_records_expire() {
    let Some(folder) = small_disk() else { return };
    let disk = open_for(&folder, 2).unwrap();
    let mut number = 0;
    while serve(&disk, number, 20_000).await.is_ok() {
        number += 1;
    }
    assert!(number > 100 && !disk.usage().is_up);
    until(&disk, async || disk.usage().is_up).await;
    serve(&disk, number + 1, 400).await.unwrap();
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_read_only_disk_is_refused_at_the_start() {
    let Some(folder) = small_disk() else { return };
    drop(open(&folder));
    mount(&["-o", "remount,bind,ro"], &folder);
    let refusal = open_for(&folder, 1).err().unwrap();
    assert!(
        refusal.contains("Read-only file system") && refusal.contains(folder.to_str().unwrap()),
        "{refusal}"
    );
}
