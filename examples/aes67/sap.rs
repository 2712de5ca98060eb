//! Announces a session description by SAP (RFC 2974), which is how receivers find a stream.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

use gst::glib;

/// The group for sessions of the local scope, where AES67 devices listen, and the port (section 3).
pub const LOCAL_SCOPE: &str = "239.255.255.255:9875";

/// Section 3.1 asks for 300 s or more, but PipeWire forgets a session after 90 s.
const INTERVAL: Duration = Duration::from_secs(30);

// The first byte of a packet (section 6).
const VERSION_1: u8 = 1 << 5;
const IPV6_SOURCE: u8 = 1 << 4;
const ANNOUNCEMENT: u8 = 0;
const DELETION: u8 = 1 << 2;

/// Withdraws its session when it is dropped.
pub struct Announcer {
    socket: UdpSocket,
    destination: SocketAddr,
    source: IpAddr,
    /// Tells one version of the description from the next. It is never 0.
    hash: u16,
    sdp: Option<String>,
    due: Instant,
}

impl Announcer {
    pub fn new(destination: SocketAddr) -> io::Result<Self> {
        let any: IpAddr = match destination {
            SocketAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
            SocketAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
        };
        // Connecting sends nothing, and shows the address that packets will come from.
        let route = UdpSocket::bind((any, 0))?;
        route.connect(destination)?;
        let source = route.local_addr()?.ip();
        Ok(Self {
            // Its time to live is 1, as udpsink's is, so it reaches whom the stream reaches.
            socket: UdpSocket::bind((source, 0))?,
            destination,
            source,
            hash: glib::random_int() as u16,
            sdp: None,
            due: Instant::now(),
        })
    }

    /// This host's address, for the origin of the description.
    pub fn source(&self) -> IpAddr {
        self.source
    }

    /// Announces the first description, or a changed one (section 5). A receiver that knows sessions
    /// only by their hash would list both, so the old one is withdrawn first.
    pub fn announce(&mut self, sdp: String) {
        self.withdraw();
        self.hash = self.hash.checked_add(1).unwrap_or(1);
        self.sdp = Some(sdp);
        self.due = Instant::now();
        self.repeat_if_due();
    }

    pub fn repeat_if_due(&mut self) {
        if let Some(sdp) = self.sdp.as_ref().filter(|_| Instant::now() >= self.due) {
            self.send(ANNOUNCEMENT, sdp);
            // Up to a third more or less, so that announcers do not fall into step (section 3.1).
            let factor = glib::random_double_range(2.0 / 3.0, 4.0 / 3.0);
            self.due = Instant::now() + INTERVAL.mul_f64(factor);
        }
    }

    fn withdraw(&self) {
        let Some(sdp) = &self.sdp else { return };
        // A deletion holds only the origin line (section 6), but PipeWire needs the whole description.
        let origin = sdp
            .split_inclusive('\n')
            .find(|line| line.starts_with("o="));
        for payload in origin.into_iter().chain([sdp.as_str()]) {
            self.send(DELETION, payload);
        }
    }

    fn send(&self, message_type: u8, payload: &str) {
        let (address_type, source) = match self.source {
            IpAddr::V4(address) => (0, address.octets().to_vec()),
            IpAddr::V6(address) => (IPV6_SOURCE, address.octets().to_vec()),
        };
        let authentication_length = 0;
        let packet = [
            &[
                VERSION_1 | address_type | message_type,
                authentication_length,
            ],
            &self.hash.to_be_bytes(),
            &source[..],
            b"application/sdp\0",
            payload.as_bytes(),
        ];
        // The stream goes on for those who have found it.
        if let Err(error) = self.socket.send_to(&packet.concat(), self.destination) {
            eprintln!("cannot announce to {}: {error}", self.destination);
        }
    }
}

impl Drop for Announcer {
    fn drop(&mut self) {
        self.withdraw();
    }
}
