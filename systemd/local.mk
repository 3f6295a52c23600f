systemdunitdir = $(prefix)/lib/systemd/system
systemdunit_DATA = systemd/traild.service
CLEANFILES += $(systemdunit_DATA)
EXTRA_DIST += $(systemdunit_DATA:=.in)

$(systemdunit_DATA): %: %.in Makefile
	$(fill_in_paths)
