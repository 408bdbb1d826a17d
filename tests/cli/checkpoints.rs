//! `guardpibt solve --checkpoint`.

use std::io::{BufRead, BufReader};
use std::process::{Child, Stdio};

use crate::common::Folder;

const SOLVE: &str = "solve --scene warehouse-2d -N 800 --tiles-from 100 --seed 3";
const FILES: [&str; 2] = ["run/guardpibt.state", "run/guardpibt.moves"];

/// Sends a signal once the child has reported so many steps, and reads on until it ends.
pub fn signal_after_lines(child: &mut Child, count: usize, signal: i32) {
    let mut lines = BufReader::new(child.stderr.take().unwrap()).lines();
    lines.by_ref().take(count).for_each(drop);
    // SAFETY: the process is our child, and has not been waited for.
    unsafe { libc::kill(child.id() as i32, signal) };
    lines.for_each(drop);
}

fn spawn(folder: &Folder, flags: &str) -> Child {
    let mut command = folder.command(&format!("{SOLVE} -v 2 --checkpoint run {flags}"));
    command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap()
}

#[test]
fn a_run_that_is_killed_again_and_again_ends_with_the_same_plan() {
    for flags in ["", "--scores cached --refresh-interval 3"] {
        let folder = Folder::new();
        folder.expect(0, &format!("{SOLVE} -o whole.gplan {flags}"));
        // A save follows each line of progress at once, so kills fall into writes.
        for (lines, signal) in [(3, libc::SIGKILL), (7, libc::SIGKILL), (4, libc::SIGTERM), (13, libc::SIGKILL)] {
            let mut child = spawn(&folder, &format!("--checkpoint-every 1 {flags}"));
            signal_after_lines(&mut child, lines, signal);
            child.wait().unwrap();
        }
        folder.expect(0, &format!("{SOLVE} --checkpoint run -o resumed.gplan {flags}")).says(&["resuming at step"]);
        assert!(folder.bytes("whole.gplan") == folder.bytes("resumed.gplan"));
    }
}

#[test]
fn sigusr1_saves_and_goes_on() {
    let folder = Folder::new();
    let mut child = spawn(&folder, "");
    let mut lines = BufReader::new(child.stderr.take().unwrap()).lines().map(Result::unwrap);
    lines.next();
    // SAFETY: the process is our child, and has not been waited for.
    unsafe { libc::kill(child.id() as i32, libc::SIGUSR1) };
    assert_eq!(lines.filter(|line| line.starts_with("saved a checkpoint")).count(), 2, "on the signal, and at the end");
    assert_eq!(child.wait().unwrap().code(), Some(0));
}

#[test]
fn a_checkpoint_that_is_damaged_or_for_another_run_is_refused_and_left_alone() {
    let (folder, resume) = (Folder::new(), format!("{SOLVE} --checkpoint run"));
    folder.expect(1, &format!("{resume} --max-steps 9"));
    let check = |command: &str, reason: &str| {
        let before = FILES.map(|name| folder.bytes(name));
        folder.expect(2, command).says(&["cannot resume", reason]);
        assert!(before == FILES.map(|name| folder.bytes(name)));
    };
    check(&format!("{resume} --order paper"), "--order \"tuned\", not \"paper\"");
    check(&format!("{resume} --moves 4"), "other moves");
    check(&format!("{resume} --memory 1.5"), "--memory");
    for name in FILES {
        let whole = folder.bytes(name);
        let mut flipped = whole.clone();
        flipped[whole.len() / 2] ^= 1;
        folder.write(name, flipped);
        check(&resume, "damaged");
        folder.write(name, &whole[..10]);
        check(&resume, "cut short");
        folder.write(name, whole);
    }
    folder.expect(0, &resume).says(&["resuming at step 9"]);
}

#[test]
fn a_checkpoint_of_version_1_resumes() {
    let (folder, fixture) = (Folder::new(), concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/checkpoint-v1"));
    std::fs::create_dir(folder.path("run")).unwrap();
    for name in FILES {
        std::fs::copy(name.replace("run", fixture), folder.path(name)).unwrap();
    }
    folder
        .expect(0, "solve --scene forest-2d -N 30 --guidance off --checkpoint run")
        .says(&["resuming at step 5", "Solved"]);
}
