//! The command line with a CUDA driver, which is the stand-in of tests/cuda-sim. scripts/test-cuda runs these.

use std::process::Command;

use serde_json::Value;

struct Outcome {
    code: Option<i32>,
    stdout: String,
    stderr: String,
}

impl Outcome {
    #[track_caller]
    fn json(&self, code: i32) -> Value {
        assert_eq!(self.code, Some(code), "{}{}", self.stdout, self.stderr);
        serde_json::from_str(&self.stdout).unwrap()
    }
}

/// `settings` are NAME=VALUE, and both they and the arguments are separated by spaces.
fn run(settings: &str, arguments: &str) -> Outcome {
    let mut command = Command::new(env!("CARGO_BIN_EXE_guardpibt"));
    command.envs(settings.split_whitespace().map(|setting| setting.split_once('=').unwrap()));
    let output = command.args(arguments.split_whitespace()).output().unwrap();
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    Outcome { code: output.status.code(), stdout: text(&output.stdout), stderr: text(&output.stderr) }
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_else(|| panic!("{value} is not text"))
}

#[test]
fn doctor_is_content_without_a_gpu_and_says_why_there_is_none() {
    let report = run("CUDA_VISIBLE_DEVICES=", "doctor --json").json(0);
    assert_eq!((text(&report["backend"]), &report["healthy"]), ("cpu", &Value::Bool(true)));
    assert!(report["cpu"]["parity"].as_f64().unwrap() < 1e-3 && report["cuda"]["parity"].is_null());
    let reason = text(&report["cuda"]["problem"]);
    assert!(reason.contains("no NVIDIA driver") || reason.contains("leaves no GPU"), "{reason}");
    let shown = run("CUDA_VISIBLE_DEVICES=", "doctor").stdout;
    assert!(shown.contains(reason) && shown.contains(text(&report["cpu"]["vector_instructions"])), "{shown}");
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn each_card_loads_its_own_image_and_passes_the_parity_check() {
    for (capability, image) in
        [(75, "sm_75"), (80, "sm_80"), (86, "sm_86"), (89, "sm_89"), (90, "sm_90"), (120, "compute_75")]
    {
        let report = run(&format!("CUDA_SIM_CAPABILITY={capability} CUDA_VISIBLE_DEVICES=0"), "doctor --json").json(0);
        let cuda = &report["cuda"];
        assert_eq!(text(&report["backend"]), "cuda");
        assert_eq!(text(&cuda["device"]), format!("CPU stand-in, not a GPU (sm_{capability})"));
        assert!(text(&cuda["loaded"]).starts_with(&format!("{image}, embedded")), "{cuda}");
        assert!(cuda["parity"].as_f64().unwrap() < 2e-5, "{cuda}");
        assert_eq!(cuda["kernels"].as_array().unwrap().is_empty(), capability == 120);
    }
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn a_cubin_that_the_driver_refuses_gives_way_to_ptx() {
    let report = run("CUDA_SIM_CAPABILITY=80 CUDA_SIM_FAIL=cuModuleLoadData:1", "doctor --json").json(0);
    assert!(text(&report["cuda"]["loaded"]).starts_with("compute_75, embedded"));
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn when_the_driver_takes_no_embedded_image_the_kernels_are_compiled_at_run_time() {
    // Here it is found where pip puts it.
    let environment = tempfile::tempdir().unwrap();
    let wheel = environment.path().join("lib/python3.11/site-packages/nvidia/cuda_nvrtc");
    std::fs::create_dir_all(&wheel).unwrap();
    std::os::unix::fs::symlink(std::env::var("GUARDPIBT_NVRTC").unwrap(), wheel.join("lib")).unwrap();
    let settings = format!("GUARDPIBT_NVRTC= VIRTUAL_ENV={}", environment.path().display());
    let report = run(&format!("CUDA_SIM_FAIL=cuModuleLoadData:1 {settings}"), "doctor --json").json(0);
    assert!(text(&report["cuda"]["loaded"]).starts_with("compute_75, compiled just now"));
    let report = run("CUDA_SIM_FAIL=cuModuleLoadData:1 GUARDPIBT_NVRTC=src", "doctor --json").json(1);
    assert!(text(&report["cuda"]["problem"]).contains("GUARDPIBT_NVRTC: src holds neither"), "{report}");
    assert!(text(&report["cuda"]["hint"]).contains("pip install"));
}

/// A setting, whether the machine counts as healthy with it, and the reason that no GPU is used.
const NO_GPU: [(&str, bool, &str); 7] = [
    ("CUDA_VISIBLE_DEVICES=", true, "CUDA_VISIBLE_DEVICES=\"\" leaves no GPU"),
    ("CUDA_VISIBLE_DEVICES=1", true, "CUDA_VISIBLE_DEVICES=\"1\" leaves no GPU"),
    ("CUDA_SIM_DRIVER=11080", false, "supports CUDA 11.8"),
    ("CUDA_SIM_CAPABILITY=70", false, "is too old"),
    ("CUDA_SIM_MEMORY=300000", false, "out of memory"),
    ("CUDA_SIM_FAIL=cuLaunchKernel:2", false, "graph_scan: CUDA failed while launching"),
    ("CUDA_SIM_FAIL=kernel:3", false, "illegal memory access"),
];

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn doctor_names_what_keeps_a_gpu_from_use() {
    for (setting, healthy, reason) in NO_GPU {
        let report = run(setting, "doctor --json").json(i32::from(!healthy));
        assert!(text(&report["backend"]) == "cpu" && text(&report["cuda"]["problem"]).contains(reason), "{report}");
    }
}

const SMALL_SOLVE: &str = "solve --scene forest-2d -N 40 --score-all --max-steps 12 --json";

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn without_a_usable_gpu_auto_takes_the_cpu_and_cuda_is_an_error() {
    for (setting, _, reason) in NO_GPU {
        let summary = run(setting, SMALL_SOLVE).json(1);
        assert!(text(&summary["backend"]) == "cpu" && text(&summary["backend_fallback"]).contains(reason), "{summary}");
        let refused = run(setting, &format!("{SMALL_SOLVE} --backend cuda"));
        assert!(refused.code == Some(3) && refused.stderr.contains(reason), "{}", refused.stderr);
    }
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn a_device_that_stops_in_mid_run_loses_nothing() {
    for delivery in ["fresh", "cached"] {
        let arguments = format!("{SMALL_SOLVE} --scores {delivery} --refresh-interval 1");
        let whole = run("", &arguments).json(1);
        assert_eq!(text(&whole["backend"]), "cuda");
        // The probe runs about 60 kernels, and a refresh 16.
        let broken = run("CUDA_SIM_FAIL=kernel:150", &arguments).json(1);
        assert_eq!(text(&broken["backend"]), "cpu");
        assert!(text(&broken["backend_fallback"]).contains("in mid-run"), "{broken}");
        assert_eq!(broken["guidance"]["refreshes"], whole["guidance"]["refreshes"]);
        assert_eq!((&broken["valid"], &broken["makespan"]), (&Value::Bool(true), &whole["makespan"]));
    }
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn a_whole_solve_on_the_kernels_costs_within_3_percent_of_the_cpu() {
    let solve = |backend| run("", &format!("solve --scene warehouse-3d -N 200 --backend {backend} --json")).json(0);
    let (cuda, cpu) = (solve("cuda"), solve("cpu"));
    assert!(text(&cuda["backend"]) == "cuda" && text(&cuda["device"]).contains("stand-in"), "{cuda}");
    assert!(cuda["guidance"]["accepted"].as_u64().unwrap() > 0, "{cuda}");
    let [found, expected] = [&cuda, &cpu].map(|summary| summary["soc"].as_f64().unwrap());
    println!("soc {found:.1} against the CPU's {expected:.1}; {}; seconds {}", cuda["guidance"], cuda["seconds"]);
    assert!((found / expected - 1.0).abs() <= 0.03);
}
