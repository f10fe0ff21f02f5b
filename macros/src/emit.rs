//! The code that `atomic!` stands for. It calls into `hytm::__private`, whose docs explain how the
//! compiler tells variables from other types.

use proc_macro2::{Group, Span, TokenStream};
use quote::{format_ident, quote_spanned};
use syn::spanned::Spanned;
use syn::{Expr, Ident, Stmt};

use crate::place::{Access, Place};

/// `quote!` with the hygiene of `macro_rules!`.
macro_rules! code {
    ($($tokens:tt)*) => { quote_spanned!(Span::mixed_site()=> $($tokens)*) };
}

/// A write that every run of the block makes, to what is named like a static.
pub struct MustConflict {
    pub place: Place,
    pub cost: f64,
}

pub struct Emitter {
    hytm: TokenStream,
}

impl Emitter {
    pub fn new(hytm: TokenStream) -> Self {
        Self { hytm }
    }

    /// Hands the `arguments` back unopened, so that the compiler sees exactly what it passed in.
    pub fn as_written(&self, arguments: &Group) -> TokenStream {
        let hytm = &self.hytm;
        code!(#hytm::__atomic_as_written! #arguments)
    }

    /// Runs `body`, having told the runtime about its `writes`.
    pub fn call(
        &self,
        options: Option<&Expr>,
        body: &Expr,
        writes: &[MustConflict],
    ) -> TokenStream {
        let hytm = &self.hytm;
        let declare = |options: TokenStream| -> TokenStream {
            let each = writes.iter().map(|write| self.declaration(write, &options));
            each.collect()
        };
        if let Some(options) = options {
            let declarations = declare(code!(options));
            code! {
                match #hytm::__private::options(&(#options)) {
                    options => { #declarations options.run(#body) }
                }
            }
        } else {
            let declarations = declare(code!(&#hytm::Atomic::new()));
            code!({ #declarations #hytm::atomically(#body) })
        }
    }

    fn declaration(&self, write: &MustConflict, options: &TokenStream) -> TokenStream {
        let (hytm, cost) = (&self.hytm, write.cost);
        let Place { expr, text, .. } = &write.place;
        let (witness, reachable) = (self.witness(expr), self.is_reachable(&write.place));
        code!({
            static __HYTM_WRITE: #hytm::__private::Declaration =
                #hytm::__private::Declaration::new(#text, #cost);
            if #witness.is_variable() && __HYTM_WRITE.is_due() {
                __HYTM_WRITE.make(#options, #reachable.then(|| #witness.variable_address(&#expr)).flatten());
            }
        })
    }

    pub fn add_early_checks(&self, places: &[&Place], body: &mut Expr, tx: &Ident) {
        let checks = places.iter().map(|place| {
            let expr = &place.expr;
            let (witness, reachable) = (self.witness(expr), self.is_reachable(place));
            code!(if #witness.is_variable() && #reachable { #witness.lock_early(&#expr, #tx)?; })
        });
        let checks = code!(#(#checks)*);
        match body {
            // The user's own braces say which edition's rules drop the block's temporaries.
            Expr::Block(body) => body
                .block
                .stmts
                .insert(0, Stmt::Expr(Expr::Verbatim(checks), None)),
            _ => *body = Expr::Verbatim(code!({ #checks #body })),
        }
    }

    /// Either branch evaluates the place once, and calls the method that the `original` does: the
    /// `*` gives the receiver the type of the place again, which method lookup depends on.
    pub fn read_for_write(&self, read: &Access, original: &Expr, tx: &Ident) -> Expr {
        let (expr, method) = (&read.place.expr, &read.method);
        let witness = self.witness(expr);
        // Errors about the call or its value are then shown at the user's call.
        let span = Span::mixed_site().located_at(method.span());
        let lock = format_ident!("lock_to_{method}", span = span);
        Expr::Verbatim(quote_spanned! {span=>
            (if #witness.is_variable() { (*#witness.#lock(&#expr, #tx)?).#method(#tx) } else { #original })
        })
    }

    /// Whether the place can be reached now without running any of the user's code.
    fn is_reachable(&self, place: &Place) -> TokenStream {
        let steps = place.bases().into_iter().map(|base| {
            let witness = self.witness(base);
            code!(&& #witness.as_field_base().is_inert() && #witness.as_field_base().is_ready(&#base))
        });
        code!((true #(#steps)*))
    }

    /// A value that has the type of `expr` as a parameter, made without evaluating `expr`.
    fn witness(&self, expr: &Expr) -> TokenStream {
        let hytm = &self.hytm;
        quote_spanned! {Span::mixed_site().located_at(expr.span())=>
            (if false { #hytm::__private::type_of(&#expr) } else { #hytm::__private::same_type() })
        }
    }
}
