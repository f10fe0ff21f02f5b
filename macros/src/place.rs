//! Expressions that may name a transactional variable, and the calls that may access one.

use proc_macro2::{TokenStream, TokenTree};
use quote::ToTokens;
use syn::{BinOp, Expr, ExprMethodCall, Ident, Path, UnOp};

/// A place expression, such as `a`, `self.cells[i + 1]` or `stats::TOTALS.hits`.
#[derive(Clone)]
pub struct Place {
    pub expr: Expr,
    /// The expression as the report shows it.
    pub text: String,
    is_static: bool,
}

impl PartialEq for Place {
    fn eq(&self, other: &Self) -> bool {
        self.text == other.text
    }
}

impl Place {
    fn of(expr: &Expr) -> Option<Self> {
        let expr = bare(expr);
        let is_static = is_static(expr);
        (is_static || is_local(expr)).then(|| Self {
            expr: expr.clone(),
            text: expr.to_token_stream().to_string().replace(' ', ""),
            is_static,
        })
    }

    /// Whether it is named like a `static` or a field of one, and so is the same in every call.
    pub fn is_static(&self) -> bool {
        self.is_static
    }

    /// The places that it is a field of, outermost first.
    pub fn bases(&self) -> Vec<&Expr> {
        let mut bases = Vec::new();
        let mut expr = &self.expr;
        while let Expr::Field(field) = bare(expr) {
            expr = &field.base;
            bases.insert(0, expr);
        }
        bases
    }

    /// Whether its meaning depends on one of `names`. Names of fields do not count.
    pub fn depends_on(&self, names: &[Ident]) -> bool {
        fn scan(tokens: TokenStream, names: &[Ident]) -> bool {
            let mut after_dot = false;
            tokens.into_iter().any(|token| {
                let is_dot = matches!(&token, TokenTree::Punct(p) if p.as_char() == '.');
                let is_field = std::mem::replace(&mut after_dot, is_dot);
                match token {
                    TokenTree::Ident(name) => !is_field && names.contains(&name),
                    TokenTree::Group(group) => scan(group.stream(), names),
                    _ => false,
                }
            })
        }
        scan(self.expr.to_token_stream(), names)
    }
}

/// The expression inside any parentheses.
pub fn bare(expr: &Expr) -> &Expr {
    match expr {
        Expr::Paren(paren) => bare(&paren.expr),
        _ => expr,
    }
}

fn plain_path(expr: &Expr) -> Option<&Path> {
    match bare(expr) {
        Expr::Path(path) if path.qself.is_none() => Some(&path.path),
        _ => None,
    }
}

/// Whether `expr` is just `name`.
pub fn is_name(expr: &Expr, name: &Ident) -> bool {
    plain_path(expr).is_some_and(|path| path.is_ident(name))
}

fn is_lowercase(name: &Ident) -> bool {
    !name.to_string().contains(char::is_uppercase)
}

fn is_static(expr: &Expr) -> bool {
    if let Expr::Field(field) = bare(expr) {
        return is_static(&field.base);
    }
    plain_path(expr).is_some_and(|path| {
        let mut names = path.segments.iter().rev().map(|segment| &segment.ident);
        let screams = |name| !is_lowercase(name) && !name.to_string().contains(char::is_lowercase);
        names.next().is_some_and(screams) && names.all(is_lowercase)
    })
}

fn is_local(expr: &Expr) -> bool {
    match bare(expr) {
        Expr::Field(field) => is_local(&field.base),
        Expr::Index(index) => is_local(&index.expr) && is_simple(&index.index),
        Expr::Unary(unary) => matches!(unary.op, UnOp::Deref(_)) && is_local(&unary.expr),
        expr => plain_path(expr)
            .and_then(Path::get_ident)
            .is_some_and(is_lowercase),
    }
}

/// Whether an index is likely to come out the same each time.
fn is_simple(expr: &Expr) -> bool {
    use BinOp::{Add, BitAnd, Div, Mul, Rem, Shl, Shr, Sub};
    match bare(expr) {
        Expr::Lit(_) | Expr::Path(_) => true,
        Expr::Cast(cast) => is_simple(&cast.expr),
        Expr::Reference(reference) => reference.mutability.is_none() && is_simple(&reference.expr),
        Expr::Binary(binary) => {
            matches!(
                binary.op,
                Add(_) | Sub(_) | Mul(_) | Div(_) | Rem(_) | BitAnd(_) | Shl(_) | Shr(_)
            ) && is_simple(&binary.left)
                && is_simple(&binary.right)
        }
        expr => is_local(expr),
    }
}

/// A call that has the name and shape of a variable's method.
pub struct Access {
    pub place: Place,
    pub method: Ident,
}

impl Access {
    pub fn read(call: &ExprMethodCall, tx: &Ident) -> Option<Self> {
        Self::of(call, tx, &["get", "read"], 1)
    }

    pub fn write(call: &ExprMethodCall, tx: &Ident) -> Option<Self> {
        Self::of(call, tx, &["set", "update", "replace", "modify"], 2)
    }

    fn of(call: &ExprMethodCall, tx: &Ident, methods: &[&str], arity: usize) -> Option<Self> {
        let fits = methods.iter().any(|method| call.method == method)
            && call.turbofish.is_none()
            && call.args.len() == arity
            && is_name(&call.args[0], tx);
        Some(Self {
            place: fits.then(|| Place::of(&call.receiver))??,
            method: call.method.clone(),
        })
    }
}
