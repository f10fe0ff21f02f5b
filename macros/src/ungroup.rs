//! Keeps the precedence of what an enclosing `macro_rules!` has substituted.
//!
//! The compiler wraps each `$fragment` in invisible delimiters, but ignores them once they have been
//! through a procedural macro, so that `$sum * 2` would come back as `a + b * 2`.

use proc_macro2::TokenStream;
use syn::visit_mut::{self, VisitMut};
use syn::{Expr, Type, TypeParen};

/// Takes the invisible delimiters out. When `syn` prints the tree, it adds the parentheses that
/// expressions need.
pub fn ungroup(expr: &mut Expr) {
    Ungroup.visit_expr_mut(expr);
}

struct Ungroup;

impl VisitMut for Ungroup {
    fn visit_expr_mut(&mut self, expr: &mut Expr) {
        while let Expr::Group(group) = expr {
            *expr = std::mem::replace(&mut group.expr, Expr::Verbatim(TokenStream::new()));
        }
        visit_mut::visit_expr_mut(self, expr);
    }

    fn visit_type_mut(&mut self, ty: &mut Type) {
        visit_mut::visit_type_mut(self, ty);
        if let Type::Group(group) = ty
            && matches!(&*group.elem, Type::TraitObject(object) if object.bounds.len() > 1)
        {
            *ty = Type::Paren(TypeParen {
                paren_token: Default::default(),
                elem: group.elem.clone(),
            });
        }
    }
}
