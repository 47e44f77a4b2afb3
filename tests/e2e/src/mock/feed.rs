//! The agent's end of a stream.

use tokio::sync::mpsc;

use crate::{State, within_deadline};

pub(crate) enum Frame {
    Task(State),
    Status(State),
    Artifact(String),
    Raw(String),
    Crash,
}

/// Events may be queued before the call arrives. Dropping the feed closes the stream cleanly.
pub struct Feed(mpsc::Sender<Frame>);

impl Feed {
    pub(crate) fn new() -> (Self, mpsc::Receiver<Frame>) {
        let (sender, frames) = mpsc::channel(8);
        (Self(sender), frames)
    }

    pub async fn task(&self, state: State) {
        self.send(Frame::Task(state)).await;
    }

    pub async fn status(&self, state: State) {
        self.send(Frame::Status(state)).await;
    }

    /// Waits while the gateway does not read.
    pub async fn artifact(&self, text: &str) {
        self.send(Frame::Artifact(text.to_owned())).await;
    }

    pub async fn raw(&self, text: &str) {
        self.send(Frame::Raw(text.to_owned())).await;
    }

    pub async fn complete(self) {
        self.status(State::Completed).await;
    }

    /// Breaks the connection. Events that the gateway has not read yet may be lost.
    pub async fn crash(self) {
        self.send(Frame::Crash).await;
    }

    /// Waits for the gateway to close the stream.
    pub async fn hung_up(&self) {
        within_deadline("the gateway to hang up", self.0.closed()).await;
    }

    async fn send(&self, frame: Frame) {
        let sent = within_deadline("the gateway to read", self.0.send(frame)).await;
        assert!(sent.is_ok(), "the gateway hung up on the stream");
    }
}
