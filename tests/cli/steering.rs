//! The steering head: what it gains, and that it keeps a run repeatable and complete.

use crate::common::Folder;

const SOLVE: &str = "solve -m a.map -i a.scen --moves 4 --json";

/// Two crowds of 40 change halls through a corridor that is one cell wide.
fn two_halls() -> Folder {
    let (folder, wall) = (Folder::new(), format!("{0}{1}{0}", ".".repeat(14), "@".repeat(9)));
    let (corridor, mut rows) = (".".repeat(37), vec![wall.as_str(); 13]);
    rows[3] = &corridor;
    let place = |agent: u32, factor: u32, left: u32| [left + agent * factor % 182 % 14, agent * factor % 182 / 14];
    let task = |agent: u32, [from, to]: [u32; 2]| {
        let ([x, y], [goal_x, goal_y]) = (place(agent, 47, from), place(agent + 3, 59, to));
        [x, y, goal_x, goal_y]
    };
    folder.instance(
        "a",
        &rows,
        &Vec::from_iter((0..40).flat_map(|agent| [[0, 23], [23, 0]].map(|way| task(agent, way)))),
    );
    folder
}

fn cost(folder: &Folder, flags: &str) -> f64 {
    folder.expect(0, &format!("{SOLVE} {flags}")).json()["soc"].as_f64().unwrap()
}

#[test]
fn crowds_take_turns_in_a_corridor_unless_the_transport_branch_is_left_out() {
    let folder = two_halls();
    let [full, pilot, no_flow] = ["", "--guidance pilot", "--no-flow"].map(|flags| {
        (0..3).map(|seed| cost(&folder, &format!("{flags} --without retry,shorten --seed {seed}"))).sum::<f64>()
    });
    assert!(full < 0.8 * pilot.min(no_flow), "{full} against {pilot} and {no_flow}");
}

#[test]
fn steering_is_the_same_on_any_threads_and_after_a_checkpoint() {
    let folder = two_halls();
    folder.expect(0, &format!("{SOLVE} --threads 1 -o whole.npy"));
    for steps in [2, 5, 19] {
        folder.expect(1, &format!("{SOLVE} --checkpoint saved --max-steps {steps}"));
    }
    folder.expect(0, &format!("{SOLVE} --threads 3 --checkpoint saved -o resumed.npy"));
    assert!(folder.bytes("whole.npy") == folder.bytes("resumed.npy"));
}

#[test]
fn extreme_weights_only_make_the_plan_dearer() {
    let mut bytes = include_bytes!("../../weights/guardpibt.safetensors").to_vec();
    let (length, header) = safetensors::SafeTensors::read_metadata(&bytes).unwrap();
    for name in ["steer.direct.weight", "steer.region.weight"] {
        let (first, end) = header.info(name).unwrap().data_offsets;
        for weight in bytes[8 + length..][first..end].as_chunks_mut().0 {
            *weight =
                if half::f16::from_le_bytes(*weight).is_sign_positive() { half::f16::MIN } else { half::f16::MAX }
                    .to_le_bytes();
        }
    }
    let folder = two_halls();
    folder.write("extreme.safetensors", bytes);
    assert!(cost(&folder, "--weights extreme.safetensors") > 1.1 * cost(&folder, ""));
}
