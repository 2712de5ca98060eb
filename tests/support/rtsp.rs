//! An RTSP server on 127.0.0.1, at a port that the system picks.

use std::sync::atomic::{AtomicU32, Ordering};
use std::thread::JoinHandle;

use gst::glib;
use gst_rtsp_server::prelude::*;
use gst_rtsp_server::{RTSPMediaFactory, RTSPServer};

pub struct RtspServer {
    server: RTSPServer,
    main_loop: glib::MainLoop,
    thread: Option<JoinHandle<()>>,
    mounts: AtomicU32,
}

impl RtspServer {
    /// GStreamer must be initialized.
    pub fn new() -> Self {
        let (server, context) = (RTSPServer::new(), glib::MainContext::new());
        server.set_address("127.0.0.1");
        server.set_service("0");
        // A thread for each client, so that one slow medium holds up no other.
        server.thread_pool().unwrap().set_max_threads(-1);
        server.attach(Some(&context)).unwrap();
        let main_loop = glib::MainLoop::new(Some(&context), false);
        let running = main_loop.clone();
        let thread = std::thread::spawn(move || running.run());
        super::pipeline::wait_until(|| main_loop.is_running());
        Self {
            server,
            main_loop,
            thread: Some(thread),
            mounts: AtomicU32::new(0),
        }
    }

    /// Serves the media of `factory`, and returns their URL.
    pub fn mount(&self, factory: impl IsA<RTSPMediaFactory>) -> String {
        let path = format!("/{}", self.mounts.fetch_add(1, Ordering::Relaxed));
        let mounts = self.server.mount_points().unwrap();
        mounts.add_factory(&path, factory);
        format!("rtsp://127.0.0.1:{}{path}", self.server.bound_port())
    }

    /// Serves a chain that ends in a payloader, and returns its URL.
    pub fn launch(&self, chain: &str) -> String {
        let factory = RTSPMediaFactory::new();
        factory.set_launch(&format!("( {chain} name=pay0 )"));
        self.mount(factory)
    }
}

impl Drop for RtspServer {
    fn drop(&mut self) {
        self.main_loop.quit();
        if let Some(thread) = self.thread.take() {
            thread.join().unwrap();
        }
    }
}
