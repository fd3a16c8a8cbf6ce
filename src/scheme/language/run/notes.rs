//! Writes what a variant has read and computed into a [`Trace`].

use super::{
    eval::{Rope, Scope},
    reading::Reading,
    view::View,
};
use crate::{
    crypto::Algorithm,
    refusal::Refusal,
    scheme::{
        Note, Trace,
        language::compile::Variant,
        trace::{MASK, shown},
    },
};

impl Variant {
    pub fn note_fields(&self, reading: &Reading<'_>, view: &View<'_>) {
        let Some(trace) = view.trace else { return };
        // Whoever reads one of these can use it.
        let is_credential =
            self.algorithm == Algorithm::Token || self.jws.is_some() && self.coverage.reused;
        for signature in &reading.signatures {
            let signature = view.token.map_or(&**signature, |token| token.parts.signature);
            let value = if is_credential { MASK.into() } else { shown(signature) };
            trace.note(Note::Field { name: "signature".into(), value });
        }
        for (name, value) in self.fields.iter().zip(&reading.fields) {
            if let Some(value) = value {
                // Some senders give an API key as the user name.
                let is_secret = self.algorithm == Algorithm::Token && name == "key_id";
                let value = if is_secret { MASK.into() } else { shown(value) };
                trace.note(Note::Field { name: name.clone(), value });
            }
        }
    }

    pub fn note_message<'a>(
        &'a self,
        scope: &Scope<'a, '_>,
        message: &Rope<'_>,
        trace: Option<&Trace>,
    ) -> Result<(), Refusal> {
        // A token's claims are its message, and have been noted.
        let has_claims = self.jws.as_ref().is_some_and(|jws| !jws.is_detached);
        let Some(trace) = trace.filter(|_| self.algorithm != Algorithm::Token && !has_claims)
        else {
            return Ok(());
        };
        for (name, step) in &self.steps {
            trace.note(Note::Step { name: name.clone(), value: scope.rope(step)?.shown() });
        }
        if let Some(derive) = self.key.for_each_request() {
            trace.note(Note::Step { name: "key".into(), value: scope.rope(derive)?.shown() });
        }
        trace.note(Note::Message { value: message.shown() });
        Ok(())
    }
}
