//! `guardpibt train`, and the guidance flags of `solve`.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use crate::common::Folder;

const TINY: &str = "-N 16 --episodes 2 --pilot-rounds 1 --scorer-rounds 1 --gate-rounds 1 --horizon 8 --intervention 2";
const ROOMS: [&str; 5] = ["...@....", "........", "...@....", "@.@@@@.@", "........"];

#[test]
fn a_killed_run_resumes_to_the_same_weights_and_they_solve() {
    let folder = Folder::new();
    folder.expect(0, &format!("train -o whole --moves 8 --threads 1 {TINY}"));
    folder.expect(0, &format!("train -o paused --moves 8 --stop-after 1 {TINY}"));
    assert_eq!(folder.text("paused/metrics.jsonl").lines().count(), 1);
    let command = format!("train -o broken --moves 8 --threads 3 {TINY}");
    let mut child = folder.command(&command).stderr(Stdio::piped()).spawn().unwrap();
    let first_line = BufReader::new(child.stderr.take().unwrap()).lines().next();
    child.kill().and_then(|()| child.wait()).unwrap();
    assert!(first_line.unwrap().unwrap().starts_with("[1/4"));
    folder.expect(0, &command).says(&["resuming after round"]);
    for file in ["weights.safetensors", "metrics.jsonl"] {
        assert!(folder.bytes(&format!("whole/{file}")) == folder.bytes(&format!("broken/{file}")), "{file}");
    }
    let phase = |line: &str| serde_json::from_str::<serde_json::Value>(line).unwrap()["phase"].clone();
    let phases: Vec<_> = folder.text("whole/metrics.jsonl").lines().map(phase).collect();
    assert_eq!(phases, ["pilot-tuning", "scorer", "gate", "calibration"]);
    folder.expect(2, &format!("{command} --seed 9")).says(&["started with --seed 1"]);
    folder.expect(0, "solve --scene forest-2d -N 40 -t 60 --weights whole/weights.safetensors");
}

#[test]
fn the_embedded_weights_are_fine_tuned_on_a_map() {
    let folder = Folder::new();
    folder.instance("rooms", &ROOMS, &[]);
    folder.expect(0, &format!("train -o tuned --from embedded -m rooms.map {TINY}"));
    let digest = |flags: &str| {
        folder.expect(0, &format!("solve -m rooms.map -N 3 -t 60 --json {flags}")).json()["weights_sha256"].clone()
    };
    assert_ne!(digest("--weights tuned/weights.safetensors"), digest(""));
}

#[test]
fn bad_input_is_named() {
    let folder = Folder::new();
    folder.instance("rooms", &ROOMS, &[]);
    folder.write("weights.safetensors", "not weights");
    folder.expect(2, "train -o out -m rooms.map --moves 26").says(&["rooms.map", "does not fit"]);
    folder.expect(2, "train -o out --intervention 33").says(&["--intervention is 33"]);
    folder.expect(2, "train -o .").says(&["results of another run"]);
    assert_eq!(folder.text("weights.safetensors"), "not weights");
    folder
        .expect(2, "solve -m rooms.map -N 2 --weights weights.safetensors")
        .says(&["weights.safetensors: not a whole"]);
    folder.expect(2, "solve -m rooms.map -N 2 --top-k 9").says(&["--top-k is 9"]);
}

#[test]
fn the_shipped_weights_lower_the_cost() {
    let solve = |flags: &str| {
        let command = format!("solve --scene forest-2d -N 300 --moves 4 -t 100 --without shorten --json {flags}");
        Folder::new().expect(0, &command).json()["soc"].as_f64().unwrap()
    };
    // Prices save a part of what guidance could.
    for (traffic, share) in [("--traffic auto", 0.96), ("--traffic off", 0.92)] {
        let (guided, plain) = (solve(traffic), solve(&format!("{traffic} --guidance off")));
        assert!(guided < share * plain, "{traffic}: {guided} against {plain}");
    }
}

#[test]
fn a_state_of_the_first_release_resumes_with_the_lengths_that_it_had() {
    let (folder, unpacked) = (Folder::new(), |bytes: &[u8]| zstd::decode_all(bytes).unwrap());
    std::fs::create_dir(folder.path("run")).unwrap();
    folder.write("run/training.state", unpacked(include_bytes!("../fixtures/training-v1.state.zst")));
    folder.write("w1.safetensors", unpacked(include_bytes!("../fixtures/weights-v1.safetensors.zst")));
    folder.expect(2, "train -o run --from w1.safetensors -N 9").says(&["started with --agents 8"]);
    folder.expect(0, "train -o run --from w1.safetensors");
    assert!(
        folder.text("run/metrics.jsonl").lines().eq([r#"{"phase":"pilot","round":0,"cost_ratio":1.0645049931917334}"#])
    );
    folder.expect(0, "solve --scene forest-2d -N 40 -t 60 --weights run/weights.safetensors");
}
