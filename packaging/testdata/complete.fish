# Prints what fish would complete the line $argv[1] to. Fish completes only the
# commands that it can find.
for name in stepdown stepdownctl
    function $name
    end
    source completions/$name.fish
end
complete -C $argv[1] | cut -f 1
