#!/bin/sh
# Puts a release's tracked files in place, and takes them back. It runs under `set -e`, in dash and in busybox.
#
# A file is replaced by a rename, so a running container keeps the one that it has mounted, and folders keep their inodes.
# Each change has a NUMBER, a BASE folder that it must stay inside, and a PATH below that. The work folder holds:
#   new/   the files that are to come
#   old/   what each change replaced, by its number
#   put/   a mark for each change that was begun
# Answers and notes for davit end in a zero byte.
# shellcheck shell=dash

# Set where this runs as root for a user who is not. New folders are then given to that user.
for_user=

# use WORK_FOLDER ASIDE_FOLDER. Files that someone changed on the server are saved in the second.
use() {
  work=$1 aside=$2
}

exists() {
  [ -e "$1" ] || [ -L "$1" ]
}

is_real_folder() {
  [ -d "$1" ] && [ ! -L "$1" ]
}

# holds FILE BLOB_ID: whether it is just what git has under that ID.
holds() {
  sum=sha1sum
  [ ${#2} -ne 64 ] || sum=sha256sum
  if [ -L "$1" ]; then
    target=$(readlink "$1")
    id=$(printf 'blob %s\0%s' $(($(printf %s "$target" | wc -c))) "$target" | $sum)
  elif [ -f "$1" ] && [ -r "$1" ]; then
    id=$({ printf 'blob %s\0' $(($(wc -c <"$1"))) && cat "$1"; } | $sum)
  else
    return 1
  fi
  [ "${id%% *}" = "$2" ]
}

# is_behind_link BASE PATH: whether a folder on the way is a symlink. It leaves that folder in $link.
is_behind_link() {
  link=$2
  while [ "${link%/*}" != "$link" ]; do
    link=${link%/*}
    [ ! -L "$1/$link" ] || return 0
  done
  return 1
}

# own_like MODEL FILE
own_like() {
  chown -h "$(stat -c %u:%g "$1")" "$2"
}

make_folder() {
  [ ! -d "$1/" ] || return 0
  if [ -z "$for_user" ]; then
    mkdir -p "$1"
  else
    make_parent "$1"
    mkdir -p "$1"
    own_like "$work/" "$1"
  fi
}

make_parent() {
  make_folder "${1%/*}"
}

# Makes a folder, unless anything is there already.
provide() {
  [ -e "$1" ] || make_folder "$1"
}

# Fails if the folder holds anything but folders.
remove_empty_tree() {
  find "$1" -depth -type d -exec rmdir {} + 2>/dev/null
}

# keep FILE COPY, as a hard link where it can be. busybox's ln has no -P.
keep() {
  make_parent "$2"
  ln -P "$1" "$2" 2>/dev/null || { [ ! -L "$1" ] && ln "$1" "$2" 2>/dev/null; } || cp -pP "$1" "$2"
}

# save_aside BASE PATH
save_aside() {
  make_parent "$aside/$2"
  exists "$aside/$2" || keep "$1/$2" "$aside/$2"
  printf 'saved %s\0' "$2"
}

refuse() {
  echo "$1 Move it away." >&2
  exit 1
}

# Putting files in place: `enter` a folder, `prepare` each of its files, and `put` them there.

# drop NUMBER BASE PATH OLD_ID, for a file that has left the repo. One that was changed on the server stays.
drop() {
  ! is_behind_link "$2" "$3" && exists "$2/$3" || return 0
  if holds "$2/$3" "$4"; then mv "$2/$3" "$work/old/$1"; else printf 'kept %s\0' "$3"; fi
}

enter() {
  batch=
  if exists "$1"; then entered=present; else entered=missing; fi
}

# prepare NUMBER BASE PATH OLD_ID NEW_ID MODE STAGED_NAME
prepare() {
  # In a folder that was just made, nothing can be in the way. Its marks are lines, as a file for each would take longer than the move.
  if [ "$entered" = made ] && [ "$6" != link ]; then
    echo "$1" >>"$work/put/batch-${batch:=$1}"
    return
  fi
  file=$2/$3 staged=$work/new/$7
  if is_behind_link "$2" "$3"; then refuse "$2/$link is a symlink, and davit does not write $3 through it."; fi
  if is_real_folder "$file"; then
    remove_empty_tree "$file" || refuse "$file is a folder with untracked files, and the repo now has a file there."
  fi
  if exists "$file"; then
    holds "$file" "$4" || holds "$file" "$5" || save_aside "$2" "$3"
    keep "$file" "$work/old/$1"
    [ -L "$file" ] || [ "$6" = link ] || own_like "$file" "$staged" 2>/dev/null || printf 'owner %s\0' "$3"
    # mv would go into a link to a folder.
    [ ! -d "$file" ] || rm "$file"
  fi
  if [ "$6" = link ]; then
    target=$(cat "$staged")
    rm "$staged"
    ln -s -- "$target" "$staged"
  fi
  make_parent "$file"
  [ "$entered" != missing ] || entered=made
  : >"$work/put/$1"
}

# put FOLDER STAGED_NAME...
put() (
  into=$1
  shift
  cd "$work/new" && exec mv -f -- "$@" "$into/"
)

# Taking them back: `read_batches`, `unput` each change from the last to the first, and `end_batches`. Safe to repeat.

# may_unput NUMBER WORK_FOLDER FILE checks the rights that `unput` will need. It needs rights.sh.
may_unput() {
  : "${batches=$(find "$2/put" -name 'batch-*' 2>/dev/null | head -n 1)}"
  [ -n "$batches" ] || [ -e "$2/put/$1" ] || exists "$2/old/$1" || return 0
  may_replace "$3"
  may_replace "$2/old/$1"
}

read_batches() {
  for marks in "$work"/put/batch-*; do
    [ ! -e "$marks" ] || while read -r number; do eval "put_$((number))=1"; done <"$marks"
  done
}

# unput NUMBER BASE PATH NEW_ID
unput() {
  file=$2/$3 old=$work/old/$1
  eval "in_batch=\${put_$(($1)):-}"
  [ -e "$work/put/$1" ] || exists "$old" || [ -n "${in_batch:-}" ] || return 0
  ! is_behind_link "$2" "$3" || return 0
  if is_real_folder "$file"; then remove_empty_tree "$file" || return 0; fi
  if exists "$file"; then
    # It was never replaced.
    if [ "$file" -ef "$old" ]; then
      rm -f "$work/put/$1" "$old"
      return 0
    fi
    holds "$file" "$4" || save_aside "$2" "$3"
    if [ -d "$file" ] || ! exists "$old"; then rm "$file"; fi
  fi
  rm -f "$work/put/$1"
  if exists "$old"; then
    make_parent "$file"
    mv -f "$old" "$file"
  fi
}

end_batches() {
  rm -f "$work"/put/batch-*
}

# Questions.

absent() {
  exists "$1" || printf '%s\0' "$1"
}

# show FOLDER FILE MOST_BYTES prints "=" and the file in base64. With a FOLDER, the file must really be inside it.
show() {
  if [ -f "$2" ] && [ -n "$1" ]; then
    case $(readlink -f "$2") in
      "$(readlink -f "$1")"/*) ;;
      *) printf 'outside\0' && return ;;
    esac
  fi
  if [ -f "$2" ] && [ -r "$2" ]; then
    printf '='
    head -c "$3" "$2" | base64
  fi
  printf '\0'
}

# leaves FOLDER PATH prints the path if a symlink leads it, or what there is of it, out of that folder.
leaves() {
  exists "$1" || return 0
  nearest=$2
  while ! exists "$nearest"; do nearest=${nearest%/*}; done
  case $(readlink -f "$nearest")/ in
    "$(readlink -f "$1")"/*) ;;
    *) printf '%s\0' "$2" ;;
  esac
}
