//! What an element has made while its state was locked, to be sent once it is not.
//!
//! Probes, signal handlers and sync bus handlers run inside a push or a post, and may call back into
//! the element. So streaming code only queues, and [`Streaming::run`] sends after it has let go.

use std::cell::{Cell, RefCell};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, TryLockError};

use gst::prelude::*;

use super::refusal::{Refusal, warn};
use super::sync::lock;

pub type Flow = Result<(), gst::FlowError>;

enum Item {
    Buffer(gst::Buffer),
    /// Part of the stream, which is left out once downstream has refused something.
    Step(Box<dyn FnOnce(&gst::Element) -> Flow>),
    /// News for the application or for upstream, which is told whatever downstream says.
    Notice(Box<dyn FnOnce(&gst::Element)>),
}

/// Everything goes out in the order in which it was queued.
#[derive(Default)]
pub struct Outbox {
    /// A buffer that came before all `items`. Most packets give only that, and it needs no allocation.
    first: Cell<Option<gst::Buffer>>,
    items: RefCell<Vec<Item>>,
}

impl Outbox {
    #[inline(always)]
    pub fn push(&self, buffer: gst::Buffer) {
        match self.first.take() {
            None if self.items.borrow().is_empty() => self.first.set(Some(buffer)),
            first => {
                self.first.set(first);
                self.add(Item::Buffer(buffer));
            }
        }
    }

    fn is_empty(&mut self) -> bool {
        self.first.get_mut().is_none() && self.items.get_mut().is_empty()
    }

    fn add(&self, item: Item) {
        self.items.borrow_mut().push(item);
    }

    /// Queues an event for `pad`. Should downstream refuse it, the next buffer fails.
    pub fn push_event(&self, pad: &gst::Pad, event: gst::Event) {
        let pad = pad.clone();
        self.then(move |_: &gst::Element| {
            pad.push_event(event);
            Ok(())
        });
    }

    /// Queues any other way of sending. `E` is a type of the element that owns the outbox.
    pub fn then<E: IsA<gst::Element>>(&self, step: impl FnOnce(&E) -> Flow + 'static) {
        let step = move |element: &gst::Element| step(own_type(element));
        self.add(Item::Step(Box::new(step)));
    }

    /// Queues a message, a signal or an upstream event.
    pub fn tell<E: IsA<gst::Element>>(&self, notice: impl FnOnce(&E) + 'static) {
        let notice = move |element: &gst::Element| notice(own_type(element));
        self.add(Item::Notice(Box::new(notice)));
    }

    pub fn warn(&self, text: String) {
        self.tell(move |element: &gst::Element| warn(element, &text));
    }

    /// Posts `refusal` as an error, and leaves the flow to the caller.
    pub fn report(&self, refusal: Refusal) {
        self.tell(move |element: &gst::Element| {
            let _ = refusal.post(element);
        });
    }

    /// Ends the stream because of its configuration.
    pub fn refuse(&self, refusal: Refusal) {
        self.then(move |element: &gst::Element| Err(refusal.post(element)));
    }

    /// Ends the stream because of what a file or an encoder has put in it.
    pub fn fail(&self, text: String) {
        self.then(move |element: &gst::Element| {
            gst::element_error!(element, gst::StreamError::Format, ("{text}"));
            Err(gst::FlowError::Error)
        });
    }

    #[inline(always)]
    fn send(self, element: &gst::Element, push: impl Fn(gst::Buffer) -> Flow) -> Flow {
        let flow = self.first.into_inner().map_or(Ok(()), &push);
        let items = self.items.into_inner();
        if items.is_empty() {
            return flow;
        }
        items.into_iter().fold(flow, |flow, item| match item {
            Item::Buffer(buffer) => flow.and_then(|()| push(buffer)),
            Item::Step(step) => flow.and_then(|()| step(element)),
            Item::Notice(notice) => {
                notice(element);
                flow
            }
        })
    }
}

fn own_type<E: IsA<gst::Element>>(element: &gst::Element) -> &E {
    (element.downcast_ref()).expect("an element queues only for its own type")
}

/// An element's streaming state. Only a thread that holds the sink pad's stream lock may run on it.
#[derive(Debug, Default)]
pub struct Streaming<S> {
    state: Mutex<S>,
    is_sending: AtomicBool,
}

impl<S: Default> Streaming<S> {
    /// Lets `work` change the state, and then sends what it has queued. `push` sends a buffer.
    ///
    /// The stream lock keeps other threads out, so a state that is locked means that a probe on one
    /// of our queries has called back. `work` is then left out, and the result is `None`.
    #[inline(always)]
    pub fn run<T>(
        &self,
        element: &gst::Element,
        push: impl Fn(gst::Buffer) -> Flow,
        work: impl FnOnce(&mut S, &Outbox) -> T,
    ) -> (Option<T>, Flow) {
        let mut state = match self.state.try_lock() {
            Ok(state) => state,
            Err(TryLockError::Poisoned(state)) => state.into_inner(),
            Err(TryLockError::WouldBlock) => return (None, Ok(())),
        };
        let mut outbox = Outbox::default();
        let result = work(&mut state, &outbox);
        drop(state);
        if outbox.is_empty() {
            return (Some(result), Ok(()));
        }
        let was_sending = self.is_sending.load(Ordering::Relaxed);
        self.is_sending.store(true, Ordering::Relaxed);
        let flow = outbox.send(element, push);
        self.is_sending.store(was_sending, Ordering::Relaxed);
        (Some(result), flow)
    }

    /// Whether `event` is an EOS that a callback has sent while something of ours is on its way.
    ///
    /// Nothing may be drained for it. That would overtake what is on its way, which the EOS then
    /// shuts out, and a recording would have a hole just before its end.
    pub fn is_cut_short_by(&self, event: &gst::Event) -> bool {
        event.type_() == gst::EventType::Eos && self.is_sending.load(Ordering::Relaxed)
    }

    /// Starts anew. Call it while the pads are not active.
    pub fn reset(&self) {
        let old = std::mem::take(&mut *lock(&self.state));
        self.is_sending.store(false, Ordering::Relaxed);
        drop(old);
    }
}
