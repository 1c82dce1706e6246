# Prints what zsh would complete the line $1 to. Completion works only in the
# line editor, so this types the line into a second zsh on a pseudo-terminal.
mkdir ~/functions && touch ~/offers
for name in stepdown stepdownctl; cp completions/$name.zsh ~/functions/_$name

cat >~/.zshrc <<'RC'
fpath=(~/functions $fpath)
autoload -U compinit && compinit -u -D
compadd() {
	local -a found
	if (( ! ${@[(I)-(O|A|D)]} )); then
		builtin compadd -O found "$@"
		print -rl -- $found >>~/offers
	fi
	builtin compadd "$@"
}
zle-line-init() {
	LBUFFER=$TYPED
	zle complete-word
	kill -KILL $$
}
zle -N zle-line-init
RC

zmodload zsh/zpty
export TYPED=$1 ZDOTDIR=~ TERM=xterm
zpty editor zsh -d -i
zpty -r editor >&2
cat ~/offers
