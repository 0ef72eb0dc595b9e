# Bash completion for the corefs commands. Options and subcommands come from their --help.

_corefs_words() {
    mapfile -t COMPREPLY < <(compgen -W "$1" -- "$2")
}

_corefs() {
    local command=$1 word=$2 previous=$3 subcommand='' i
    # Bash makes a word of each '='.
    [[ $previous != = ]] || previous=${COMP_WORDS[COMP_CWORD - 2]}
    for ((i = 1; i < COMP_CWORD; i++)); do
        case ${COMP_WORDS[i]} in
        --domain | --io-deadline) [[ ${COMP_WORDS[i + 1]} == = ]] || ((i++)) ;;
        =) ((i++)) ;;
        -*) ;;
        *) subcommand=${COMP_WORDS[i]} && break ;;
        esac
    done

    COMPREPLY=()
    case ${command##*/}:$previous:$word in
    *:--scheduler:* | corefs:*scheduler:*)
        _corefs_words 'optimal rgs row-first column-first' "$word"
        ;;
    *:--code:*)
        _corefs_words '14,12,5 10,8,4 9,6,3 8,6,3 7,5,2' "$word"
        ;;
    corefs:-o:* | corefs:*:*,*)
        _corefs_words "ro allow_other noatime relatime
            $("$command" --help | sed -n 's/^  \([a-z_]\+=\?\).*/\1/p')" "${word##*,}"
        [[ $word != *,* ]] || COMPREPLY=("${COMPREPLY[@]/#/${word%,*},}")
        compopt -o nospace 2>/dev/null
        ;;
    corefs-sim:*:-*)
        _corefs_words "$("$command" ${subcommand:+"$subcommand"} --help 2>/dev/null |
            grep -oE -- '--[a-z-]+' | sort -u)" "$word"
        ;;
    *:*:-*)
        _corefs_words "$("$command" --help | grep -oE -- '--[a-z-]+' | sort -u)" "$word"
        ;;
    corefs-ctl:* | corefs-sim:*)
        [[ $subcommand ]] ||
            _corefs_words "$("$command" --help | sed -n 's/^  \([a-z][a-z-]*\) .*/\1/p')" "$word"
        ;;
    esac
    return 0
}

complete -o default -F _corefs corefs corefs-ctl corefs-fsck corefs-mkfs corefs-sim
