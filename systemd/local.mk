systemdunitdir = $(prefix)/lib/systemd/system
sysusersdir = $(prefix)/lib/sysusers.d
tmpfilesdir = $(prefix)/lib/tmpfiles.d

systemdunit_DATA = systemd/traild.service systemd/traild-radio@.service \
	systemd/traild-serve.service
dist_sysusers_DATA = systemd/sysusers/traild.conf
tmpfiles_DATA = systemd/tmpfiles/traild.conf
sbin_SCRIPTS = traild-radio

SYSTEMD_FILES = $(systemdunit_DATA) $(tmpfiles_DATA) systemd/traild-radio
CLEANFILES += $(SYSTEMD_FILES) $(sbin_SCRIPTS)
EXTRA_DIST += $(SYSTEMD_FILES:=.in)

$(SYSTEMD_FILES): %: %.in Makefile
	$(fill_in_paths)

traild-radio: systemd/traild-radio
	$(AM_V_GEN)$(INSTALL_SCRIPT) systemd/traild-radio $@
