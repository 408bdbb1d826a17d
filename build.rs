//! Compiles the CUDA kernels for every supported card if NVRTC is at hand, and lists the results in `images.rs`.

use std::fmt::Write;
use std::path::PathBuf;
use std::process::ExitCode;
use std::{env, fs, thread};

#[path = "src/network/cuda/nvrtc.rs"]
mod nvrtc;

use nvrtc::{CompileTarget, Image, Nvrtc};

fn compile_all(nvrtc: &Nvrtc) -> Result<Vec<Image>, String> {
    let known = nvrtc.architectures()?;
    let mut targets: Vec<CompileTarget> = nvrtc::ARCHITECTURES.map(CompileTarget::Cubin).into();
    targets.push(CompileTarget::Ptx);
    targets.retain(|target| target.architecture().is_none_or(|architecture| known.contains(&architecture)));
    let jobs = env::var("NUM_JOBS").ok().and_then(|jobs| jobs.parse().ok()).unwrap_or(1_usize).max(1);
    let mut images = Vec::new();
    for batch in targets.chunks(jobs) {
        thread::scope(|scope| {
            let running: Vec<_> =
                batch.iter().map(|&target| scope.spawn(move || nvrtc.compile(nvrtc::MODULE, target))).collect();
            images.extend(running.into_iter().map(|job| job.join().expect("compiling does not panic")));
        });
    }
    images.into_iter().collect()
}

fn build() -> Result<(), Box<dyn std::error::Error>> {
    let images = match Nvrtc::find_all()?.next() {
        Some(nvrtc) => compile_all(&nvrtc)?,
        None => {
            println!(
                "cargo::warning=NVRTC was not found, so the CUDA kernels will be compiled at run time if a GPU is \
                 used. To embed them, set {} (see docs/cuda.md).",
                nvrtc::VARIABLE
            );
            Vec::new()
        }
    };
    let folder = PathBuf::from(env::var_os("OUT_DIR").ok_or("OUT_DIR is not set")?);
    let mut list = String::new();
    for Image { target, code, compiler, log } in images {
        fs::write(folder.join(target.to_string()), code)?;
        writeln!(
            list,
            "Image {{ target: CompileTarget::{target:?}, compiler: {compiler:?}, log: std::borrow::Cow::Borrowed({log:?}), \
             code: std::borrow::Cow::Borrowed(include_bytes!(concat!(env!(\"OUT_DIR\"), \"/{target}\"))) }},"
        )?;
    }
    Ok(fs::write(folder.join("images.rs"), format!("&[{list}]"))?)
}

fn main() -> ExitCode {
    println!("cargo::rerun-if-changed=kernels");
    println!("cargo::rerun-if-env-changed={}", nvrtc::VARIABLE);
    match build() {
        Ok(()) => ExitCode::SUCCESS,
        Err(cause) => {
            eprintln!("{cause}");
            ExitCode::FAILURE
        }
    }
}
