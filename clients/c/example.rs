//! `example TABLE SYMBOL` prints whether the symbol may trade on NYSE.
//!
//!     cc -O2 -fPIC -c -x c -DHALTS_API= haltstate.h -o haltstate.o
//!     rustc --edition 2021 example.rs -C link-arg=haltstate.o

use std::ffi::CString;
use std::os::raw::{c_char, c_int, c_void};

extern "C" {
    fn halts_open(path: *const c_char) -> *mut c_void;
    fn halts_can_trade(table: *mut c_void, symbol: *const c_char, venue: *const c_char) -> c_int;
    fn halts_close(table: *mut c_void);
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let argument = |n| std::env::args().nth(n).ok_or("usage: example TABLE SYMBOL");
    let (path, symbol, venue) = (CString::new(argument(1)?)?, CString::new(argument(2)?)?, CString::new("XNYS")?);
    // SAFETY: the strings outlive the calls, and the table is not used after it is closed.
    unsafe {
        let table = halts_open(path.as_ptr());
        if table.is_null() {
            return Err(std::io::Error::last_os_error().into());
        }
        println!("{}", halts_can_trade(table, symbol.as_ptr(), venue.as_ptr()) == 1);
        halts_close(table);
    }
    Ok(())
}
