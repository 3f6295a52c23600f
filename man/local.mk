man_MANS = man/traild.8 man/traild.conf.5 man/trailctl.8 man/traild-radio.8
CLEANFILES += $(man_MANS)
EXTRA_DIST += $(man_MANS:=.in)

$(man_MANS): %: %.in Makefile
	$(fill_in_paths)
