echo >> ../../runs
test $1 = 1 && test ! -e ../../licence && exit 3
echo "y = $(($1 * $2))"
test $1 = 2 || echo "extra = 1"
