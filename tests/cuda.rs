//! The command line with a CUDA driver, which is the stand-in of tests/cuda-sim. scripts/test-cuda runs these.

use std::io::{BufRead, BufReader};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::{Command, Stdio};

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
fn command(settings: &str, arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_guardpibt"));
    command.envs(settings.split_whitespace().map(|setting| setting.split_once('=').unwrap()));
    command.args(arguments.split_whitespace());
    command
}

fn run(settings: &str, arguments: &str) -> Outcome {
    let output = command(settings, arguments).output().unwrap();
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
    let cubins = [75, 80, 86, 89, 90, 100, 120].map(|capability| (capability, format!("sm_{capability}")));
    for (capability, image) in cubins.into_iter().chain([(110, "compute_75".into())]) {
        let report = run(&format!("CUDA_SIM_CAPABILITY={capability} CUDA_VISIBLE_DEVICES=0"), "doctor --json").json(0);
        let cuda = &report["cuda"];
        assert_eq!(text(&report["backend"]), "cuda");
        assert_eq!(text(&cuda["device"]), format!("CPU stand-in, not a GPU (sm_{capability})"));
        assert!(text(&cuda["loaded"]).starts_with(&format!("{image}, embedded")), "{cuda}");
        assert!(cuda["parity"].as_f64().unwrap() < 1e-3, "{cuda}");
        assert_eq!(cuda["kernels"].as_array().unwrap().is_empty(), capability == 110);
    }
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn a_cubin_that_the_driver_refuses_gives_way_to_ptx() {
    let report = run("CUDA_SIM_CAPABILITY=80 CUDA_SIM_FAIL=cuModuleLoadData:1", "doctor --json").json(0);
    assert!(text(&report["cuda"]["loaded"]).starts_with("compute_75, embedded"));
}

/// The settings of a machine with these versions of NVRTC where pip would put them, in the order of the search.
fn with_compilers(folder: &tempfile::TempDir, settings: &str, versions: &[&str]) -> String {
    let mut settings = format!("{settings} GUARDPIBT_NVRTC= GUARDPIBT_CACHE={}", folder.path().display());
    for (variable, version) in ["CUDA_HOME", "CUDA_PATH"].into_iter().zip(versions) {
        let (prefix, fetched) =
            (folder.path().join(version), Command::new("scripts/fetch-nvrtc").arg(version).output());
        let package = if version.starts_with("12") { "cuda_nvrtc" } else { "cu13" };
        let wheel = prefix.join("lib/python3.11/site-packages/nvidia").join(package);
        let library = String::from_utf8(fetched.unwrap().stdout).unwrap();
        assert!(!library.is_empty(), "NVRTC {version} could not be fetched");
        std::fs::create_dir_all(&wheel).unwrap();
        std::os::unix::fs::symlink(library.trim_end(), wheel.join("lib")).unwrap();
        settings += &format!(" {variable}={}", prefix.display());
    }
    settings
}

/// This also shows that the oldest and the newest compilers take the kernels.
#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn without_an_embedded_image_that_the_driver_takes_the_first_compiler_that_suits_it_is_used() {
    for (settings, versions, image, compiler) in [
        ("CUDA_SIM_DRIVER=12040", &["12.9.86", "12.0.76"][..], "compute_75", "12.0"),
        ("CUDA_SIM_DRIVER=12090 CUDA_SIM_FAIL=cuModuleLoadData:1", &["13.0.88", "12.9.86"], "compute_75", "12.9"),
        ("CUDA_SIM_DRIVER=13000 CUDA_SIM_FAIL=cuModuleLoadData:1", &["13.0.88"], "sm_110", "13.0"),
    ] {
        let folder = tempfile::tempdir().unwrap();
        let settings = with_compilers(&folder, settings, versions);
        for origin in ["compiled just now", "compiled earlier"] {
            let report = run(&settings, "doctor --json").json(0);
            assert_eq!(report["cuda"]["loaded"], format!("{image}, {origin}, by NVRTC {compiler}"));
        }
        if image == "sm_110" {
            let report = run(&format!("{settings} CUDA_SIM_FAIL= GUARDPIBT_KERNELS=kernels"), "doctor --json").json(0);
            assert_eq!(report["cuda"]["loaded"], "sm_110, compiled earlier from kernels, by NVRTC 13.0");
        }
    }
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn kernels_that_are_named_are_loaded_and_nothing_takes_their_place() {
    let folder = tempfile::tempdir().unwrap();
    let doctor = |kernels: &Path| {
        let (cache, kernels) = (folder.path().display(), kernels.display());
        run(&format!("CUDA_SIM_CAPABILITY=80 GUARDPIBT_CACHE={cache} GUARDPIBT_KERNELS={kernels}"), "doctor --json")
    };
    let cubin = Path::new(concat!(env!("OUT_DIR"), "/sm_80"));
    assert_eq!(doctor(cubin).json(0)["cuda"]["loaded"], format!("the file {}", cubin.display()));
    let check_refused = |kernels: &Path, reason: &str| {
        let report = doctor(kernels).json(1);
        assert!(text(&report["cuda"]["problem"]).contains(reason), "{report}");
    };
    check_refused(Path::new("missing.cubin"), "GUARDPIBT_KERNELS: missing.cubin: No such file");
    check_refused(Path::new("Cargo.toml"), "GUARDPIBT_KERNELS: CUDA failed while loading the kernels");
    check_refused(folder.path(), "there is no all.cu");
    // The cache must tell that an included file has changed.
    std::fs::write(folder.path().join("all.cu"), "#include \"part.cuh\"").unwrap();
    for (part, reason) in [("", "finding the kernel"), ("\nnonsense", "part.cuh(2): error")] {
        std::fs::write(folder.path().join("part.cuh"), part).unwrap();
        check_refused(folder.path(), reason);
    }
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn compiling_shows_in_the_progress_and_holds_up_neither_a_time_limit_nor_the_exit() {
    // To its runs, an empty entry of the cache that stays locked is a compiler that never ends.
    let (cache, sources) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    std::fs::write(sources.path().join("all.cu"), "").unwrap();
    let settings = format!("GUARDPIBT_CACHE={} GUARDPIBT_KERNELS={}", cache.path().display(), sources.path().display());
    run(&settings, "doctor");
    let entry = std::fs::File::create(cache.path().read_dir().unwrap().next().unwrap().unwrap().path()).unwrap();
    entry.lock().unwrap();

    let summary = run(&settings, &format!("{SMALL_SOLVE} --backend cuda -t 1")).json(1);
    assert_eq!((text(&summary["outcome"]), &summary["makespan"]), ("timeout", &0.into()));

    let mut solve = command(&settings, &format!("{SMALL_SOLVE} --backend cuda -v 1"));
    let mut child = solve.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(child.stderr.take().unwrap()).lines();
    assert!(lines.any(|line| line.unwrap().ends_with("s: compiling the CUDA kernels")));
    assert!(Command::new("bash").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap().success());
    let summary: Value = serde_json::from_slice(&child.wait_with_output().unwrap().stdout).unwrap();
    assert!(text(&summary["backend_fallback"]).contains("not compiled in time"), "{summary}");
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn the_jobs_of_a_local_batch_are_spread_over_the_cards() {
    // Each job notes its cards, and keeps its place until all three have.
    let script =
        "echo $CUDA_VISIBLE_DEVICES >>../../../seen; until [ $(wc -l <../../../seen) = 3 ]; do sleep 0.01; done";
    for (settings, expected) in [
        ("CUDA_SIM_DEVICES=2", ["0,1", "0,1", "1,0"]),
        ("CUDA_SIM_DEVICES=4 CUDA_VISIBLE_DEVICES=3,1,2", ["1,2,3", "2,3,1", "3,1,2"]),
        ("CUDA_SIM_DEVICES=2 SLURM_JOB_ID=7", [""; 3]),
    ] {
        let folder = tempfile::tempdir().unwrap();
        let (peer, jobs) = (folder.path().join("peer"), folder.path().join("jobs.toml"));
        std::fs::write(&peer, format!("#!/bin/sh\n{script}\necho solved=0 >plan.txt")).unwrap();
        std::fs::set_permissions(&peer, PermissionsExt::from_mode(0o755)).unwrap();
        let matrix = "scenes = ['maze-2d']\nagents = [2]\nseeds = [1, 2, 3]\nsettings.moves = 4\nlimits.seconds = 60";
        std::fs::write(&jobs, format!("{matrix}\npeers.p = 'peer'\nvariants.p.peer = 'p'")).unwrap();
        let outcome = run(settings, &format!("batch {} -o {}/out -j 3", jobs.display(), folder.path().display()));
        let seen = std::fs::read_to_string(folder.path().join("seen")).expect(&outcome.stderr);
        let mut seen = Vec::from_iter(seen.lines());
        seen.sort_unstable();
        assert_eq!(seen, expected, "{settings}");
    }
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn an_older_driver_takes_cubins_but_no_ptx() {
    let report = run("CUDA_SIM_DRIVER=12040 CUDA_SIM_CAPABILITY=120", "doctor --json").json(0);
    assert!(text(&report["cuda"]["loaded"]).starts_with("sm_120, embedded"), "{report}");
    for (setting, reason) in [("", "NVRTC 12.8 is too new"), ("GUARDPIBT_NVRTC=src", "src holds neither")] {
        let cuda = &run(&format!("CUDA_SIM_DRIVER=12040 {setting}"), "doctor --json").json(1)["cuda"];
        assert!(text(&cuda["problem"]).contains("(error 222)") && text(&cuda["problem"]).contains(reason), "{cuda}");
        assert!(text(&cuda["hint"]).contains("pip install 'nvidia-cuda-nvrtc-cu12==12.4.*'"), "{cuda}");
    }
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn a_stub_is_named_if_it_hides_the_driver_and_does_no_harm_behind_it() {
    let (folder, path) = (tempfile::tempdir().unwrap(), std::env::var_os("LD_LIBRARY_PATH").unwrap());
    let driver = std::env::split_paths(&path).next().unwrap();
    let stubs = driver.join("stubs");
    std::fs::copy(stubs.join("libcuda.so"), folder.path().join("libcuda.so.1")).unwrap();
    let doctor = |first: &Path, second: &Path| {
        run(&format!("LD_LIBRARY_PATH={}:{}", first.display(), second.display()), "doctor --json")
    };
    for (first, code, name) in [(folder.path(), 0, "libcuda.so.1 is"), (&stubs, 1, "libcuda.so is")] {
        let cuda = &doctor(first, &driver).json(code)["cuda"];
        assert!(text(&cuda["problem"]).starts_with(name) && text(&cuda["hint"]).contains("stubs folder"), "{cuda}");
    }
    assert_eq!(doctor(&driver, &stubs).json(0)["backend"], "cuda");
}

fn check_bench(settings: &str, device: &Value, reason: &str) {
    let report = run(settings, "bench -N 200 --json").json(0);
    assert_eq!((&report["device"], &report["device_timed"]), (device, &Value::Bool(false)));
    assert!(report["parity"]["passed"] == true && report["parity"]["cuda"].is_null() == device.is_null(), "{report}");
    assert!(text(&report["reason"]).contains(reason), "{report}");
    let results = report["results"].as_array().unwrap();
    assert!(results.iter().all(|row| row["backend"] == "cpu" && row["agents_per_second"].as_f64().unwrap() > 0.0));
    assert!(results.iter().any(|row| row["name"] == "pibt_step"), "{report}");
    let solves = report["solves"].as_array().unwrap();
    assert!(solves.len() == 2 && solves.iter().all(|row| row["backend"] == "cpu" && row["agents"] == 200), "{report}");
    let table = run(settings, "bench -N 200").stdout;
    assert!(solves.iter().all(|row| table.contains(text(&row["scene"]))), "{table}");
    assert!(table.contains("only the CPU is timed") && results.iter().all(|row| table.contains(text(&row["name"]))));
}

#[test]
fn without_a_gpu_bench_times_the_cpu_and_says_so() {
    check_bench("CUDA_VISIBLE_DEVICES=", &Value::Null, "no ");
    assert_eq!(run("CUDA_VISIBLE_DEVICES=", "bench --backend cuda").code, Some(3));
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn on_the_stand_in_bench_checks_parity_and_times_no_kernel() {
    check_bench("", &"CPU stand-in, not a GPU (sm_110)".into(), "stand-in");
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

/// It has the guidance to repay a GPU, but makes no step.
const LARGE_RUN: &str =
    "solve --scene forest-2d -N 20000 --moves 4 --traffic off --memory 0.3 --score-all --max-steps 0 --json";

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn auto_opens_the_card_only_for_a_run_that_repays_it() {
    assert_eq!(run("", LARGE_RUN).json(1)["backend"], "cuda");
    // Had the driver been started, its failure would be the reason.
    let summary = run("CUDA_SIM_FAIL=cuInit:1", SMALL_SOLVE).json(1);
    assert_eq!(summary["backend_fallback"], "too little guidance to repay starting a GPU");
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn without_a_usable_gpu_auto_takes_the_cpu_and_cuda_is_an_error() {
    for (setting, _, reason) in NO_GPU {
        let summary = run(setting, LARGE_RUN).json(1);
        assert!(text(&summary["backend"]) == "cpu" && text(&summary["backend_fallback"]).contains(reason), "{summary}");
        let refused = run(setting, &format!("{SMALL_SOLVE} --backend cuda"));
        assert!(refused.code == Some(3) && refused.stderr.contains(reason), "{}", refused.stderr);
    }
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn a_device_that_stops_in_mid_run_loses_nothing() {
    for delivery in ["fresh", "cached"] {
        let arguments = format!("{SMALL_SOLVE} --backend cuda --scores {delivery} --refresh-interval 1");
        let whole = run("", &arguments).json(1);
        assert_eq!(text(&whole["backend"]), "cuda");
        // The checks at the start run about 100 kernels, and a step about 40.
        let broken = run("CUDA_SIM_FAIL=kernel:300", &arguments).json(1);
        assert_eq!(text(&broken["backend"]), "cpu");
        assert!(text(&broken["backend_fallback"]).contains("in mid-run"), "{broken}");
        let refreshes = |summary: &Value| summary["guidance"]["refreshes"].as_u64().unwrap();
        assert!(refreshes(&whole).abs_diff(refreshes(&broken)) <= 1, "only the refresh under way may be lost");
        assert_eq!((&broken["valid"], &broken["makespan"]), (&Value::Bool(true), &whole["makespan"]));
    }
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn fields_that_do_not_fit_the_card_leave_the_run_to_the_cpu() {
    let solve = |settings, backend| {
        let flags = "--heuristic exact --moves 8 --max-steps 12 --json";
        run(settings, &format!("solve --scene forest-2d -N 3000 {flags} --backend {backend}")).json(1)
    };
    let (cramped, cpu) = (solve("CUDA_SIM_MEMORY=40000000", "cuda"), solve("", "cpu"));
    let reason = text(&cramped["backend_fallback"]);
    assert!(reason.contains("cannot hold this run: the distance fields take") && !reason.contains('\n'), "{reason}");
    assert_eq!((&cramped["soc"], &cramped["guidance"]["scored"]), (&cpu["soc"], &cpu["guidance"]["scored"]));
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn a_step_uploads_the_moves_and_downloads_only_the_bonuses() {
    let flags = "--score-all --no-gate --backend cuda --max-steps 20 --json";
    let summary = run("", &format!("solve --scene warehouse-3d -N 200 --moves 6 {flags}")).json(1);
    assert!(text(&summary["backend"]) == "cuda" && text(&summary["device"]).contains("stand-in"), "{summary}");
    let count = |key: &str| summary["guidance"][key].as_u64().unwrap();
    assert!(summary["guidance"]["coverage"] == 1.0 && count("accepted") > 0, "{summary}");
    assert!((200 * 19..=2 * 200 * 20).contains(&count("bytes_to_device")), "{summary}");
    assert!((1..=16 * count("ranked") + 1024 * 20).contains(&count("bytes_from_device")), "{summary}");
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn a_lifelong_run_stays_on_the_device_and_reaches_as_many_goals_as_on_the_cpu() {
    let arguments = "lifelong --scene rooms-2d -N 60 --moves 4 --steps 40 --budget 16 --json";
    let [cuda, cpu] = ["cuda", "cpu"].map(|backend| run("", &format!("{arguments} --backend {backend}")).json(0));
    let [found, expected] = [&cuda, &cpu].map(|summary| summary["goals_reached"].as_f64().unwrap());
    // Beyond the moves, a new goal brings its agent, and its own field of a byte for each of about 23 × 23 cells.
    let for_goals = cuda["guidance"]["bytes_to_device"].as_f64().unwrap() - 39.0 * 60.0;
    assert!(cuda["backend"] == "cuda" && (500.0..1000.0).contains(&(for_goals / found)), "{cuda}");
    assert!((found / expected - 1.0).abs() <= 0.1, "{found} against the CPU's {expected}");
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn a_day_with_zones_stays_on_the_device_and_costs_as_much_as_on_the_cpu() {
    let folder = tempfile::tempdir().unwrap();
    let flight = |number: u32| format!("{},0,{},7,{}\n", number % 3 * 5, number * 7 % 12, number / 3);
    let files = [
        ("floor", "............\n".repeat(8)),
        ("flights.csv", format!("start_x,start_y,goal_x,goal_y,depart\n{}", String::from_iter((0..60).map(flight)))),
        ("zones.toml", "[[zone]]\nfrom = [0, 3]\nto = [5, 4]\none_way = '+x'\nclosed = [15, 25]\n".into()),
    ];
    let [map, tasks, zones] = files.map(|(name, contents)| {
        std::fs::write(folder.path().join(name), contents).unwrap();
        folder.path().join(name).display().to_string()
    });
    let solve = format!("solve -m {map} -i {tasks} --zones {zones} --vanish --moves 4 --score-all --json --backend");
    let [gpu, cpu] = ["cuda", "cpu"].map(|backend| run("", &format!("{solve} {backend}")).json(0));
    assert!(
        gpu["backend"] == "cuda" && gpu["backend_fallback"].is_null() && gpu["guidance"]["scored"].as_u64() > Some(500),
        "{gpu}"
    );
    let ratio = gpu["soc"].as_f64().unwrap() / cpu["soc"].as_f64().unwrap();
    assert!((0.95..1.05).contains(&ratio), "{ratio}");
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn a_steered_run_without_the_scorer_is_the_cpus() {
    let solve = |flags| run("", &format!("solve --scene doors-2d -N 60 --moves 4 --traffic on {flags} --json")).json(0);
    let [cuda, cpu, unsteered] = ["--backend cuda", "--backend cpu", "--backend cpu --no-flow"].map(solve);
    assert!(cuda["backend"] == "cuda" && cuda["backend_fallback"].is_null(), "{cuda}");
    assert_eq!((&cuda["soc"], &cuda["traffic"]), (&cpu["soc"], &cpu["traffic"]));
    assert_ne!(cpu["soc"], unsteered["soc"]);
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn with_the_same_budget_a_whole_solve_costs_within_2_percent_of_the_cpu() {
    let solve =
        |backend| run("", &format!("solve --scene rooms-2d -N 150 --budget 32 --no-gate --backend {backend} --json"));
    let (cuda, cpu) = (solve("cuda").json(0), solve("cpu").json(0));
    assert!(text(&cuda["backend"]) == "cuda" && cuda["guidance"]["accepted"].as_u64().unwrap() > 0, "{cuda}");
    let [found, expected] = [&cuda, &cpu].map(|summary| summary["soc"].as_f64().unwrap());
    assert!((found / expected - 1.0).abs() <= 0.02, "{found} against the CPU's {expected}");
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn scoring_an_agent_stays_within_its_warp_instructions() {
    for (scene, most) in [("warehouse-2d --moves 4", 8000), ("warehouse-3d --moves 26", 12_000)] {
        let flags = format!("--scene {scene} -N 512 --score-all --max-steps 1");
        let mut command = Command::new("benches/count-instructions");
        let output = command.arg(env!("CARGO_BIN_EXE_guardpibt")).args(flags.split(' ')).output().unwrap();
        let table = String::from_utf8(output.stdout).unwrap();
        let count = |kernel: &str| table.lines().find_map(|line| line.strip_prefix(kernel)?.trim().parse::<u32>().ok());
        assert!(count("all").is_some_and(|all| all <= most), "{table}{}", String::from_utf8_lossy(&output.stderr));
        // Two layers of 64 by 64 take 128 products for 16 agents, and little else.
        assert!(count("local_project").is_some_and(|count| (8..40).contains(&count)), "{table}");
    }
}
