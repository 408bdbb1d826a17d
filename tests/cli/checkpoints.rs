//! `guardpibt solve --checkpoint`.

use std::io::{BufRead, BufReader};
use std::process::{Child, Stdio};

use crate::common::Folder;

const SOLVE: &str = "solve --scene warehouse-2d -N 800 --tiles-from 100 --seed 3";
const FILES: [&str; 2] = ["run/guardpibt.state", "run/guardpibt.moves"];

/// Sends a signal once the child has reported so many steps, and reads on until it ends.
pub fn signal_after_lines(child: &mut Child, count: usize, signal: i32) {
    let mut lines = BufReader::new(child.stderr.take().unwrap()).lines();
    lines.by_ref().filter(|line| line.as_ref().is_ok_and(|line| line.starts_with("step "))).take(count).for_each(drop);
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

/// A folder whose `run` is a copy of a fixture.
fn with_fixture(name: &str) -> Folder {
    let (folder, fixture) = (Folder::new(), format!("{}/tests/fixtures/{name}", env!("CARGO_MANIFEST_DIR")));
    std::fs::create_dir(folder.path("run")).unwrap();
    for name in FILES {
        std::fs::copy(name.replace("run", &fixture), folder.path(name)).unwrap();
    }
    folder
}

/// Changes the header of the checkpoint in `run`, as another release or another machine would have written it.
fn rewrite_header(folder: &Folder, change: impl FnOnce(&mut serde_json::Value)) {
    let bytes = folder.bytes(FILES[0]);
    let length = u32::from_le_bytes(bytes[12..16].try_into().unwrap()) as usize;
    let mut header = serde_json::from_slice(&bytes[16..16 + length]).unwrap();
    change(&mut header);
    let header = serde_json::to_vec(&header).unwrap();
    let state = &bytes[16 + length..bytes.len() - 4];
    let bytes = [&bytes[..12], &(header.len() as u32).to_le_bytes(), &header, state].concat();
    folder.write(FILES[0], [&bytes[..], &crc32fast::hash(&bytes).to_le_bytes()].concat());
}

/// The first steps of a plan in NumPy's format.
fn first_steps(folder: &Folder, name: &str, steps: usize, agents: usize) -> Vec<u8> {
    let bytes = folder.bytes(name);
    bytes[10 + usize::from(u16::from_le_bytes([bytes[8], bytes[9]]))..][..steps * agents].to_vec()
}

#[test]
fn a_checkpoint_of_version_1_resumes() {
    with_fixture("checkpoint-v1")
        .expect(0, "solve --scene forest-2d -N 30 --guidance off --checkpoint run")
        .says(&["resuming at step 5", "Solved"]);
}

#[test]
fn guided_checkpoints_of_every_version_keep_their_steps() {
    // Both fixtures hold the nine steps that release 9de3494 planned for this command.
    const STEPS_CRC: u32 = 0x234b_b2e3;
    for fixture in ["checkpoint-v1-guided", "checkpoint-v2-guided"] {
        let folder = with_fixture(fixture);
        let command = "solve --scene forest-2d -N 60 --moves 4 --checkpoint run";
        folder.expect(2, &format!("{command} --top-k 2")).says(&["--top-k 4, not 2"]);
        let resumed = folder.expect(0, &format!("{command} -o plan.npy --json"));
        assert!(resumed.stderr.starts_with("resuming at step 9") && resumed.stderr.lines().count() == 1, "{resumed:?}");
        if fixture.contains("v1") {
            resumed.says(&["another release, so its steps are kept and the current planner goes on"]);
        }
        assert_eq!(crc32fast::hash(&first_steps(&folder, "plan.npy", 9, 60)), STEPS_CRC);
        assert!(resumed.json()["guidance"]["refreshes"].as_u64() >= Some(9), "guidance counts on");
    }
}

#[test]
fn what_a_release_or_a_machine_changes_does_not_stop_a_run() {
    type Change = fn(&mut serde_json::Value);
    let cases: [(Change, &str); 5] = [
        (|header| header["backend"] = "cuda".into(), "made on the cuda back end"),
        (|header| header["weights_sha256"] = "0".repeat(64).into(), "another release"),
        (|header| header["planner_revision"] = 1000.into(), "another release"),
        (|header| (header["settings"]["top_k"], header["defaults"]["top_k"]) = (3.into(), 3.into()), "another release"),
        (|header| drop(header["settings"].as_object_mut().unwrap().remove("top_k")), "another release"),
    ];
    for (change, notice) in cases {
        let (folder, command) = (Folder::new(), "solve --scene maze-2d -N 200 --checkpoint run -q");
        folder.expect(1, &format!("{command} --max-steps 20 -o first.npy"));
        rewrite_header(&folder, change);
        folder.expect(0, &format!("{command} --backend cpu -o whole.npy")).says(&["resuming at step 20; ", notice]);
        assert_eq!(first_steps(&folder, "first.npy", 20, 200), first_steps(&folder, "whole.npy", 20, 200));
    }
}

#[test]
fn a_checkpoint_made_with_other_weights_of_the_user_is_refused() {
    let folder = with_fixture("checkpoint-v1-guided");
    rewrite_header(&folder, |header| header["weights_sha256"] = "0".repeat(64).into());
    folder.expect(2, "solve --scene forest-2d -N 60 --moves 4 --checkpoint run").says(&["other weights"]);
}
