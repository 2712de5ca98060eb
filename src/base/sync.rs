//! Locking that survives a panic.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// The bindings turn a panic into a bus error; shutting down afterwards must still work.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
