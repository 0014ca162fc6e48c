import { limits } from '../limits.js';

// Files are replaced by rename, so a running container keeps the one it has mounted, and folders keep their inodes.
// It also runs on BusyBox, whose ln has no -P.
export const FILE_FUNCTIONS = String.raw`
for_user=
use() { work=$1 aside=$2; }
exists() { [ -e "$1" ] || [ -L "$1" ]; }
holds() {
  sum=sha1sum; [ ${'$'}{#2} -ne 64 ] || sum=sha256sum
  if [ -L "$1" ]; then to=$(readlink "$1"); id=$(printf 'blob %s\0%s' $(printf %s "$to" | wc -c) "$to" | $sum)
  elif [ -f "$1" ] && [ -r "$1" ]; then id=$({ printf 'blob %s\0' $(wc -c <"$1"); cat "$1"; } | $sum)
  else return 1; fi
  [ "${'$'}{id%% *}" = "$2" ]
}
linked() {
  up=$2
  while [ "${'$'}{up%/*}" != "$up" ]; do up=${'$'}{up%/*}; [ ! -L "$1/$up" ] || return 0; done
  return 1
}
own_like() { chown -h "$(stat -c %u:%g "$1")" "$2"; }
folder() {
  [ ! -d "$1/" ] || return 0
  [ -n "$for_user" ] || { mkdir -p "$1"; return; }
  folder "${'$'}{1%/*}"; mkdir -p "$1"; own_like "$work/" "$1"
}
parent() { folder "${'$'}{1%/*}"; }
provide() { [ -e "$1" ] || folder "$1"; }
keep() { parent "$2"; ln -P "$1" "$2" 2>/dev/null || { [ ! -L "$1" ] && ln "$1" "$2" 2>/dev/null; } || cp -pP "$1" "$2"; }
save() { parent "$aside/$2"; exists "$aside/$2" || keep "$1/$2" "$aside/$2"; printf 'saved %s\0' "$2"; }
drop() {
  ! linked "$2" "$3" && exists "$2/$3" || return 0
  if holds "$2/$3" "$4"; then mv "$2/$3" "$work/old/$1"; else printf 'kept %s\0' "$3"; fi
}
enter() { batch=; if exists "$1"; then state=present; else state=missing; fi; }
prepare() {
  # In a folder that was just made, nothing can be in the way. Its marks are lines, as a file for each would take longer than the move.
  if [ "$state" = made ] && [ "$6" != link ]; then echo "$1" >>"$work/put/batch-${'$'}{batch:=$1}"; return; fi
  if linked "$2" "$3"; then echo "$2/$up is a symlink, and davit does not write $3 through it. Move it away." >&2; exit 1; fi
  if [ -d "$2/$3" ] && [ ! -L "$2/$3" ]; then
    find "$2/$3" -depth -type d -exec rmdir {} + 2>/dev/null ||
      { echo "$2/$3 is a folder with untracked files, and the repo now has a file there. Move it away." >&2; exit 1; }
  fi
  if exists "$2/$3"; then
    holds "$2/$3" "$4" || holds "$2/$3" "$5" || save "$2" "$3"
    keep "$2/$3" "$work/old/$1"
    [ -L "$2/$3" ] || [ "$6" = link ] || own_like "$2/$3" "$work/new/$7" 2>/dev/null || printf 'owner %s\0' "$3"
    [ ! -d "$2/$3" ] || rm "$2/$3"
  fi
  if [ "$6" = link ]; then to=$(cat "$work/new/$7"); rm "$work/new/$7"; ln -s -- "$to" "$work/new/$7"; fi
  parent "$2/$3"
  [ "$state" != missing ] || state=made
  : >"$work/put/$1"
}
put() { (into=$1; shift; cd "$work/new"; exec mv -f -- "$@" "$into/"); }
may_unput() {
  : "${'$'}{batches=$(ls "$2/put" 2>/dev/null | grep -c batch || :)}"
  [ "$batches" != 0 ] || [ -e "$2/put/$1" ] || exists "$2/old/$1" || return 0
  may_replace "$3"; may_replace "$2/old/$1"
}
read_batches() {
  for each in "$work"/put/batch-*; do [ ! -e "$each" ] || while read -r index; do eval "put_$((index))=1"; done <"$each"; done
}
end_batches() { rm -f "$work"/put/batch-*; }
unput() {
  [ -e "$work/put/$1" ] || exists "$work/old/$1" || [ $((put_$1)) = 1 ] || return 0
  ! linked "$2" "$3" || return 0
  if [ -d "$2/$3" ] && [ ! -L "$2/$3" ]; then find "$2/$3" -depth -type d -exec rmdir {} + 2>/dev/null || return 0; fi
  if exists "$2/$3"; then
    if [ "$2/$3" -ef "$work/old/$1" ]; then rm -f "$work/put/$1" "$work/old/$1"; return 0; fi
    holds "$2/$3" "$4" || save "$2" "$3"
    if [ -d "$2/$3" ] || ! exists "$work/old/$1"; then rm "$2/$3"; fi
  fi
  rm -f "$work/put/$1"
  if exists "$work/old/$1"; then parent "$2/$3"; mv -f "$work/old/$1" "$2/$3"; fi
}
absent() { exists "$1" || printf '%s\0' "$1"; }
show() {
  if [ -f "$2" ] && [ -n "$1" ]; then
    case $(readlink -f "$2") in "$(readlink -f "$1")"/*) ;; *) printf 'outside\0'; return ;; esac
  fi
  if [ -f "$2" ] && [ -r "$2" ]; then printf =; head -c ${limits.textFileBytes + 1} "$2" | base64; fi
  printf '\0'
}
leaves() { exists "$1" || return 0; up=$2; while ! exists "$up"; do up=${'$'}{up%/*}; done
  case $(readlink -f "$up")/ in "$(readlink -f "$1")"/*) ;; *) printf '%s\0' "$2" ;; esac
}`;
