//! What the tests share. Nothing here uses the plugin's own code to work out an expected value.

#![allow(dead_code, unused_imports, reason = "each test file uses a part")]

pub mod aes67;
pub mod call;
pub mod capture;
pub mod formats;
pub mod h261;
pub mod pcm;
pub mod phone;
pub mod pipeline;
pub mod real_calls;
pub mod rig;
mod rng;
pub mod rtp;
pub mod rtsp;
pub mod speech;
pub mod test_clock;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Once, mpsc};
use std::time::Duration;

use gst::glib::LogLevels;
use gst::prelude::*;

pub use rng::Rng;

pub const ELEMENTS: [&str; 28] = [
    "g192enc",
    "g192parse",
    "g7291coredec",
    "h261parse",
    "rsrtpDAT12depay",
    "rsrtpDAT12pay",
    "rsrtpL16depay",
    "rsrtpL16pay",
    "rsrtpL20depay",
    "rsrtpL20pay",
    "rsrtpL24depay",
    "rsrtpL24pay",
    "rsrtpg7291depay",
    "rsrtpg7291pay",
    "rsrtpg729depay",
    "rsrtph261depay",
    "rsrtph261pay",
    "rtpDAT12depay",
    "rtpDAT12pay",
    "rtpL20depay",
    "rtpL20pay",
    "rtpL24depay",
    "rtpL24pay",
    "rtpg7291depay",
    "rtpg7291pay",
    "rtph261depay",
    "rtph261pay",
    "rtppcapparse",
];
pub const SHARED_NAMES: [&str; 4] = ["rtph261pay", "rtph261depay", "rtpL24pay", "rtpL24depay"];

pub fn init() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        // GStreamer reports events in the wrong order as GLib warnings.
        gst::glib::log_set_always_fatal(LogLevels::LEVEL_CRITICAL | LogLevels::LEVEL_WARNING);
        gst::init().unwrap();
        gstrtpformats::plugin_register_static().unwrap();
    });
}

pub fn caps(text: &str) -> gst::Caps {
    init();
    text.parse().unwrap_or_else(|_| panic!("bad caps {text}"))
}

pub fn ms(milliseconds: u64) -> gst::ClockTime {
    gst::ClockTime::from_mseconds(milliseconds)
}

pub fn buffer(bytes: &[u8], pts: impl Into<Option<gst::ClockTime>>) -> gst::Buffer {
    init();
    let mut buffer = gst::Buffer::from_slice(bytes.to_vec());
    buffer.make_mut().set_pts(pts);
    buffer
}

pub fn flagged(mut buffer: gst::Buffer, flags: gst::BufferFlags) -> gst::Buffer {
    buffer.make_mut().set_flags(flags);
    buffer
}

pub fn bytes(buffer: &gst::Buffer) -> Vec<u8> {
    buffer.map_readable().unwrap().to_vec()
}

pub fn joined(buffers: &[gst::Buffer]) -> Vec<u8> {
    buffers.iter().flat_map(bytes).collect()
}

pub fn counter(element: &gst::Element, name: &str) -> u64 {
    element
        .property::<gst::Structure>("counters")
        .get(name)
        .unwrap()
}

/// Four names are also stock's, so every element that a test makes goes through this.
pub fn assert_served_by_us(bin: &gst::Bin) {
    for element in bin.iterate_recurse().into_iter().flatten() {
        let Some(factory) = element.factory() else {
            continue;
        };
        // `stock` checks its own elements.
        if ELEMENTS.contains(&factory.name().as_str()) && !element.name().starts_with("stock") {
            assert_eq!(
                factory.plugin_name().unwrap(),
                "rtpformats",
                "{}",
                factory.name()
            );
        }
    }
}

pub fn made_by(plugin: &str, name: &str) -> gst::Element {
    let element = gst::ElementFactory::make(name).build().unwrap();
    assert_eq!(element.factory().unwrap().plugin_name().unwrap(), plugin);
    element
}

/// An element of gst-plugins-good by its type, since its name is ours in this process.
pub fn stock(type_name: &str) -> gst::Element {
    init();
    gst::Plugin::load_by_name("rtp").unwrap();
    let element: gst::Element =
        gst::glib::Object::with_type(gst::glib::Type::from_name(type_name).unwrap())
            .downcast()
            .unwrap();
    assert_eq!(element.factory().unwrap().plugin_name().unwrap(), "rtp");
    element.set_property("name", format!("stock-{type_name}"));
    element
}

/// A file of outside data, or `None` after saying that the test is skipped.
pub fn corpus(name: &str) -> Option<PathBuf> {
    let Some(folder) = std::env::var_os("RTP_FORMATS_CORPUS").filter(|folder| !folder.is_empty())
    else {
        let thread = std::thread::current();
        // The test harness hides `eprintln!`.
        let line = format!(
            "skipped: {} needs RTP_FORMATS_CORPUS\n",
            thread.name().unwrap_or("a test")
        );
        std::io::stderr().write_all(line.as_bytes()).unwrap();
        return None;
    };
    Some(Path::new(&folder).join(name))
}

pub fn corpus_bytes(name: &str) -> Option<Vec<u8>> {
    corpus(name).map(|path| std::fs::read(path).unwrap())
}

/// A folder that is removed with this value.
pub struct Scratch(pub PathBuf);

impl Scratch {
    pub fn new() -> Self {
        static COUNT: AtomicU32 = AtomicU32::new(0);
        let name = format!(
            "rtpformats-{}-{}",
            std::process::id(),
            COUNT.fetch_add(1, Ordering::Relaxed)
        );
        let path = std::env::temp_dir().join(name);
        std::fs::create_dir_all(&path).unwrap();
        Self(path)
    }

    pub fn path(&self, name: &str) -> String {
        self.0.join(name).to_str().unwrap().to_owned()
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) -> String {
        std::fs::write(self.path(name), bytes).unwrap();
        self.path(name)
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    /// A folder that holds the plugin's library, for other processes.
    pub fn plugin_folder(&self) -> String {
        let name = format!("libgstrtpformats{}", std::env::consts::DLL_SUFFIX);
        std::fs::create_dir_all(self.path("plugins")).unwrap();
        let library = std::env::current_exe().unwrap().with_file_name(&name);
        std::os::unix::fs::symlink(library, self.0.join("plugins").join(name)).unwrap();
        self.path("plugins")
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        let _ = std::fs::remove_dir_all(&self.0);
    }
}

/// Runs `work` in a thread that is left behind if it hangs, so that a hang is a failure with a name.
pub fn in_time<R: Send + 'static>(name: String, work: impl FnOnce() -> R + Send + 'static) -> R {
    let (sender, receiver) = mpsc::channel();
    let thread = std::thread::Builder::new().name(name.clone());
    thread.spawn(move || sender.send(work()).ok()).unwrap();
    (receiver.recv_timeout(Duration::from_secs(30)))
        .unwrap_or_else(|error| panic!("{name}: {error}"))
}

/// A command from words that hold no spaces. It is killed if it runs for a minute.
pub fn command(line: &str) -> Command {
    let mut command = Command::new("timeout");
    command
        .args(["--kill-after=5", "60"])
        .args(line.split_whitespace())
        .env("G_DEBUG", "fatal-warnings")
        .stdin(std::process::Stdio::null());
    command
}

/// The standard output and error of a command that must succeed.
pub fn run(command: &mut Command) -> (Vec<u8>, String) {
    let output = command.output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr).into_owned();
    assert!(
        output.status.success(),
        "{command:?}: {}\n{errors}",
        output.status
    );
    (output.stdout, errors)
}

pub fn printed(command: &mut Command) -> String {
    String::from_utf8(run(command).0).unwrap()
}

/// Whether this process was started by [`run_again`].
pub fn is_child() -> bool {
    std::env::var_os("RTP_FORMATS_CHILD").is_some()
}

/// A command that runs the calling test, and no other, in a new process.
pub fn this_test() -> Command {
    let mut child = Command::new(std::env::current_exe().unwrap());
    child
        .args([
            "--exact",
            "--nocapture",
            std::thread::current().name().unwrap(),
        ])
        .env("RTP_FORMATS_CHILD", "1");
    child
}

/// Runs a command from [`this_test`], which must pass, and returns what it printed.
pub fn run_again(child: &mut Command) -> String {
    let text = printed(child);
    assert!(text.contains("1 passed"), "{text}");
    text
}
